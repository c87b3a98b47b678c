#include "soak/memory.h"

#include <malloc.h>
#include <unistd.h>

#include <fstream>
#include <stdexcept>

namespace magazine::soak {

int64_t resident_bytes() {
  std::ifstream file("/proc/self/statm");
  int64_t mapped_pages = 0;
  int64_t resident_pages = 0;
  if (!(file >> mapped_pages >> resident_pages)) {
    throw std::runtime_error("cannot read /proc/self/statm");
  }
  return resident_pages * sysconf(_SC_PAGESIZE);
}

int64_t allocated_bytes() {
  const struct mallinfo2 info = mallinfo2();
  return static_cast<int64_t>(info.uordblks + info.hblkhd);
}

}  // namespace magazine::soak
