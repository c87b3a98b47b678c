// Each input is a list of changes to the saved folder, which a Disk then opens, reads and closes.
//
// Checksums stop nearly all such damage, and no value may then be wrong. So half the inputs have
// the checksums mended, to reach the code behind them. That must merely stay sound.

#include <fuzzer/FuzzedDataProvider.h>

#include <algorithm>
#include <cerrno>
#include <cstdint>
#include <cstdlib>
#include <iostream>
#include <string>
#include <string_view>
#include <vector>

#include "disk/digest.h"
#include "disk/folder.h"
#include "disk/manifest.h"
#include "disk/saved_folder.h"
#include "magazine/disk.h"
#include "magazine/pool.h"

namespace magazine::test {
namespace {

namespace disk = internal::disk;

void demand(bool holds, const char* promise) {
  if (holds) return;
  std::cerr << "broken promise: " << promise << '\n';
  std::abort();
}

// Overwrites, inserts or cuts out a few bytes.
void damage(std::string& bytes, FuzzedDataProvider& input) {
  const auto at = input.ConsumeIntegralInRange<size_t>(0, bytes.size());
  const std::string added = input.ConsumeBytesAsString(input.ConsumeIntegralInRange<size_t>(0, 12));
  bytes.replace(at, input.ConsumeBool() ? added.size() : input.ConsumeIntegral<uint8_t>(), added);
}

// The record keeps its size, and the checksum is right if its value does too.
void forge_record(std::string& log, uint64_t position, uint64_t seed, FuzzedDataProvider& input) {
  const auto record = disk::parse_record(std::string_view(log).substr(position), position, seed);
  if (!record) return;
  const auto value_at = static_cast<size_t>(record->value.data() - log.data());
  const size_t head_at = position + 8;
  std::string body = log.substr(head_at, value_at + record->value.size() - head_at);
  const size_t size = body.size();
  damage(body, input);
  body.resize(size);
  log.replace(head_at, size, body);
  const uint64_t of_value = disk::digest_of(body.substr(value_at - head_at), seed);
  const uint64_t digest = disk::digest_of(body.substr(0, value_at - head_at), of_value);
  disk::WireWriter(&log[position]).fixed(digest + position);
}

Files forged_files(FuzzedDataProvider& input) {
  Files files = saved_files();
  const std::string manifest_name = disk::Folder::manifest_name();
  disk::Manifest manifest = disk::parse_manifest(saved_files().at(manifest_name)).value();
  std::vector<std::string> contents;
  std::vector<uint64_t> positions;
  for (const disk::SavedShelf& shelf : manifest.shelves) {
    contents.emplace_back(shelf.contents);
    const disk::ShelfContents parsed = disk::parse_contents(shelf.contents).value();
    for (const disk::KeySlot& slot : parsed.keys) positions.push_back(slot.position);
  }
  while (input.remaining_bytes() != 0) {
    const size_t choice = input.ConsumeIntegral<uint8_t>();
    if (choice < 128) {
      forge_record(files.at(disk::Folder::segment_name(0)), positions[choice % positions.size()],
                   manifest.seed, input);
    } else if (choice < 250) {
      damage(contents[choice % contents.size()], input);
    } else if (choice < 253) {
      manifest.closed_at = input.ConsumeIntegral<int64_t>();
    } else {
      manifest.log_end = input.ConsumeIntegral<uint64_t>();
    }
  }
  for (size_t i = 0; i < contents.size(); ++i) manifest.shelves[i].contents = contents[i];
  files[manifest_name] = disk::encode_head(manifest);
  for (const std::string& each : contents) files[manifest_name] += each;
  return files;
}

Files damaged_files(FuzzedDataProvider& input) {
  Files files = saved_files();
  while (input.remaining_bytes() != 0) {
    const size_t choice = input.ConsumeIntegral<uint8_t>();
    std::string& file = std::next(files.begin(), static_cast<int>(choice % files.size()))->second;
    if (choice < 240 || files.size() > 8) {
      damage(file, input);
    } else {
      files[disk::Folder::segment_name(input.ConsumeIntegral<uint64_t>() >> (4 * (choice % 16)))] =
          std::string(file);
    }
  }
  return files;
}

void use(const ScratchFolder& folder, bool is_forged, bool preload) {
  constexpr uint64_t kMaxBytes = 4096;
  constexpr std::chrono::years kAge{200};
  Pool pool;
  auto pages = pool.cache<std::string>("pages", {.max_idle = kAge, .refresh_after = kAge});
  auto numbers = pool.cache<std::vector<int>>("numbers");
  absl::StatusOr<Disk> opened = Disk::open(folder.path(), {.max_bytes = kMaxBytes});
  demand(opened.ok(), "a damaged folder opens");
  demand(opened->attach(pages, {.version = "sample", .preload = preload}).ok() &&
             opened->attach(numbers).ok(),
         "its caches attach");
  auto expected = saved_pages();
  expected.insert(expected.end(), {{Key("erased"), "new"}, {Key("invalidated"), "new"}});
  for (const auto& page : expected) {
    const auto entry = pages.load(page.first, [&page] { return page.second; });
    demand(entry.ok() && (is_forged || entry->value() == page.second), "no value is wrong");
  }
  pages.every([](const EntryView& view) {
    for (const Key& tag : view.tags()) demand(!tag.str().empty(), "a tag can be read");
    demand(!view.key().str().empty(), "a key can be read");
  });
  demand(opened->close().ok(), "it closes");
  demand(folder.bytes() <= kMaxBytes, "the files are within max_bytes");
}

void fuzz_folder(FuzzedDataProvider& input) {
  // As where folders cannot be synced, which would take most of the time.
  disk::inject_fault = [](disk::SystemCall call) {
    return call == disk::SystemCall::kSync ? EINVAL : 0;
  };
  static const ScratchFolder folder;
  const bool is_forged = input.ConsumeBool();
  const bool preload = input.ConsumeBool();
  folder.set_files(is_forged ? forged_files(input) : damaged_files(input));
  use(folder, is_forged, preload);
}

}  // namespace
}  // namespace magazine::test

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer chooses the name.
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  FuzzedDataProvider input(data, size);
  magazine::test::fuzz_folder(input);
  return 0;
}
