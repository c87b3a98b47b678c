#include <magazine/disk.h>
#include <magazine/pool.h>

#include <filesystem>

#include "check.h"

int main() {
  std::filesystem::remove_all("saved");
  for (const bool is_restart : {false, true}) {
    magazine::Pool pool({.max_bytes = 1 << 20});
    auto pages = pool.cache<magazine::Bytes>("pages");
    auto disk = magazine::Disk::open("saved", {.max_bytes = 1 << 20, .compress = true});
    check(disk.ok() && disk->attach(pages).ok());
    check(pages.contains("home") == is_restart);
    pages.put("home", "Welcome");
  }
}
