// The parts of the benchmark. Each prints its results as Markdown tables.

#pragma once

#include <optional>
#include <string>
#include <vector>

#include "race.h"

namespace magazine::bench {

void print_peers();

void add_peer_races();
void add_feature_races();
void add_batch_races();
void add_scaling_races();

// Empty unless ours ran beside at least one peer.
std::optional<double> speed_over_best(const Race& race);

void print_races(const std::vector<Race>& races);
std::string races_as_svg(const std::vector<Race>& races);

// These fork, so they must come before anything that uses memory or threads.
void report_isolation();
void report_memory();

void report_latency();
void report_hit_ratio();
void report_profiler();

}  // namespace magazine::bench
