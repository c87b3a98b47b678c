// saved-v1/, a folder in version 1 of the format. Every later release must read it, so it is never
// written again.
//
// Its cache "pages" was attached with the version "sample", and had room for three entries, a
// max_idle and a refresh_after of a century, and a jitter of 0.1. The disk compressed. The cache
// "numbers" has {1, 2, 3} under the key 1, as CBOR.

#pragma once

#include <string>
#include <utility>
#include <vector>

#include "disk/scratch_folder.h"
#include "magazine/key.h"

namespace magazine::test {

const Files& saved_files();

// What "pages" had, the least recently used first. It also has records for the key "erased", which
// was, and for "invalidated", whose tag was.
std::vector<std::pair<Key, std::string>> saved_pages();

}  // namespace magazine::test
