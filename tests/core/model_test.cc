// Random calls on a random tree of caches, compared with a simple model after each.

#include <gtest/gtest.h>

#include <random>
#include <vector>

#include "model/script.h"
#include "support/seed.h"

namespace magazine::test {
namespace {

void run_random_scripts(uint8_t mode) {
  std::mt19937_64 random(seed() + mode);
  for (int round = 0; round < scaled(4); ++round) {
    std::vector<uint8_t> bytes(6000);
    for (uint8_t& byte : bytes) byte = static_cast<uint8_t>(random());
    bytes[0] = mode;
    ASSERT_NO_THROW(TwinScript(bytes).run()) << "round " << round << " of seed " << seed();
  }
}

TEST(SimpleModel, AgreesWithUnlockedHits) { run_random_scripts(0); }

TEST(SimpleModel, AgreesWithExactRecency) { run_random_scripts(TwinScript::kExactRecency); }

TEST(SimpleModel, ReservationsKeepTheirPromises) { run_random_scripts(TwinScript::kReservations); }

TEST(SimpleModel, AgreesWithTinyChunks) {
  for (const int slots : {1, 2, 5}) {
    run_random_scripts(static_cast<uint8_t>(slots * TwinScript::kOneChunkSlot));
  }
}

TEST(SimpleModel, ReservationsKeepTheirPromisesWithTinyChunks) {
  run_random_scripts(TwinScript::kReservations | (3 * TwinScript::kOneChunkSlot));
}

}  // namespace
}  // namespace magazine::test
