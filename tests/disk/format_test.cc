#define XXH_INLINE_ALL
#include <xxhash.h>

#include <algorithm>
#include <chrono>
#include <string>
#include <vector>

#include "disk/digest.h"
#include "disk/folder.h"
#include "disk/manifest.h"
#include "disk/rig.h"
#include "disk/saved_folder.h"
#include "key/well_formed.h"

namespace magazine::test::on_disk {
namespace {

TEST(DiskFormat, VersionOneOpens) {
  const ScratchFolder folder;
  folder.set_files(saved_files());
  Life life(folder, {.attach = {.version = "sample"}});
  auto numbers = life.pool.cache<std::vector<int>>("numbers");
  ASSERT_TRUE(life.disk.attach(numbers).ok());
  EXPECT_THAT(*numbers.hold(1, {}), testing::ElementsAre(1, 2, 3));

  const auto pages = saved_pages();
  std::vector<Key> preloaded;
  life.cache.every([&](const EntryView& view) { preloaded.push_back(view.key()); });
  ASSERT_THAT(preloaded, testing::ElementsAre(pages[2].first, pages[3].first, pages[4].first));
  for (const auto& [key, text] : pages) EXPECT_EQ(life.find(key), text);
  EXPECT_EQ(life.find("erased"), kNowhere);
  EXPECT_EQ(life.find("invalidated"), kNowhere);
  EXPECT_EQ(life.cache.peek(pages[2].first).heft(), 77);
  EXPECT_THAT(life.cache.peek(7).tags(), testing::UnorderedElementsAre(Key("t"), Key::of("t", 1)));
  EXPECT_THAT(life.cache.peek("aged").expires_in(),
              testing::Optional(testing::Le(std::chrono::years(51))));
  EXPECT_EQ(life.disk.stats().last_error, "");
}

TEST(DiskFormat, ANewerVersionIsRefusedAndLeftUntouched) {
  const ScratchFolder folder;
  for (const char* name : {"magazine-v2.manifest", "magazine-v2-anything"}) {
    Files files = saved_files();
    files[name] = "from a later release";
    folder.set_files(files);
    EXPECT_THAT(Disk::open(folder.path()).status(), is_refused("in version 2 of the format"));
    EXPECT_EQ(folder.files(), files);
  }
}

// Rewrites the keys of the folder's one cache, with valid checksums.
void forge_keys(const ScratchFolder& folder,
                absl::FunctionRef<void(std::vector<internal::disk::KeySlot>&)> change) {
  namespace disk = internal::disk;
  Files files = folder.files();
  const std::string original = files.at(disk::Folder::manifest_name());
  disk::Manifest manifest = disk::parse_manifest(original).value();
  disk::ShelfContents shelf = disk::parse_contents(manifest.shelves.at(0).contents).value();
  change(shelf.keys);
  disk::ContentsWriter writer({.keys = shelf.keys.size(), .in_order = shelf.order.size()},
                              shelf.clock, 0, manifest.log_end);
  for (const disk::KeySlot& slot : shelf.keys) writer.add(slot);
  writer.end_keys();
  const std::string contents = writer.finish(shelf.tag_clock, shelf.order);
  manifest.shelves[0].contents = contents;
  files[disk::Folder::manifest_name()] = disk::encode_head(manifest) + contents;
  folder.set_files(files);
}

TEST(DiskFormat, ARecordThatClaimsToLieInsideALargeOneIsAMiss) {
  const ScratchFolder folder;
  const std::string large = text_for(1, 1 << 20);
  {
    Life life(folder);
    life.cache.put(1, large);
    life.cache.put(2, "small");
  }
  forge_keys(folder, [](std::vector<internal::disk::KeySlot>& keys) {
    const auto [first, second] = std::ranges::minmax_element(
        keys, {}, [](const internal::disk::KeySlot& slot) { return slot.position; });
    second->position = first->position + 8;
  });
  Life life(folder);
  EXPECT_TRUE(life.find(1) == large);
  EXPECT_EQ(life.find(2), kNowhere);
  EXPECT_THAT(life.disk.stats().last_error, testing::HasSubstr("is damaged"));
}

TEST(DiskFormat, ChecksumsAreXxh3OnAnyProcessor) {
  std::string bytes;
  for (int step = 0; bytes.size() < 200'000; ++step) {
    EXPECT_EQ(internal::disk::digest_of(bytes, 7),
              XXH3_64bits_withSeed(bytes.data(), bytes.size(), 7));
    bytes += text_for(step, 1 + (bytes.size() / 8));
  }
}

TEST(DiskFormat, AKeyMustBeOneWholeValue) {
  const Key key = Key::parse(R"([null, true, 7, -300, 1.5, {"a": [], "b": "c"}])").value();
  const std::string whole(internal::KeyAccess::view(key).bytes);
  const auto is_whole = [](const std::string& bytes) {
    return internal::is_well_formed({bytes, internal::KeyForm::kEncoded});
  };
  EXPECT_TRUE(is_whole(whole));
  EXPECT_FALSE(is_whole(whole + whole));
  for (size_t size = 0; size < whole.size(); ++size) EXPECT_FALSE(is_whole(whole.substr(0, size)));
}

}  // namespace
}  // namespace magazine::test::on_disk
