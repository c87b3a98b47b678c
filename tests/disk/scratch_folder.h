#pragma once

#include <cstdint>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <map>
#include <sstream>
#include <stdexcept>
#include <string>
#include <system_error>

namespace magazine::test {

using Files = std::map<std::string, std::string>;  // The contents, by name.

inline Files read_files(const std::filesystem::path& folder) {
  Files files;
  for (const auto& file : std::filesystem::directory_iterator(folder)) {
    std::ostringstream contents;
    contents << std::ifstream(file.path(), std::ios::binary).rdbuf();
    files[file.path().filename()] = contents.str();
  }
  return files;
}

// An empty folder, which goes with this object.
class ScratchFolder {
 public:
  ScratchFolder() {
    std::string name = std::filesystem::temp_directory_path() / "magazine-disk-XXXXXX";
    if (::mkdtemp(name.data()) == nullptr) throw std::runtime_error("cannot make " + name);
    path_ = name;
  }
  ScratchFolder(const ScratchFolder&) = delete;
  ScratchFolder& operator=(const ScratchFolder&) = delete;
  ~ScratchFolder() {
    std::error_code ignored;
    std::filesystem::remove_all(path_, ignored);
  }

  const std::filesystem::path& path() const { return path_; }
  Files files() const { return read_files(path_); }

  // In place of those that it has.
  void set_files(const Files& files) const {
    for (const auto& file : std::filesystem::directory_iterator(path_)) remove(file.path());
    for (const auto& [name, contents] : files) {
      std::ofstream(path_ / name, std::ios::binary) << contents;
    }
  }

  uint64_t bytes() const {
    uint64_t sum = 0;
    for (const auto& file : std::filesystem::directory_iterator(path_)) sum += file.file_size();
    return sum;
  }

 private:
  std::filesystem::path path_;
};

}  // namespace magazine::test
