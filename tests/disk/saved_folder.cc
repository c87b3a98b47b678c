#include "disk/saved_folder.h"

#include <nlohmann/json.hpp>

namespace magazine::test {

const Files& saved_files() {
  static const Files files = read_files(MAGAZINE_SAVED_FOLDER);
  return files;
}

std::vector<std::pair<Key, std::string>> saved_pages() {
  return {{Key("plain"), "only on the disk"},
          {Key("compressed"), std::string(500, 'z')},
          {Key::of("user", -42, nlohmann::json{{"a", 1.5}}), "with a heft of 77"},
          {Key(7), "tagged with \"t\" and [\"t\",1]"},
          {Key("aged"), "with its own max_age and refresh_after of half a century"}};
}

}  // namespace magazine::test
