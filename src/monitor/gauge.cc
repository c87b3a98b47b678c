#include "monitor/gauge.h"

#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <string_view>
#include <thread>
#include <utility>

#include "absl/strings/ascii.h"

namespace magazine::internal {
namespace {

// Usage is read at every look. Limits seldom change, and the mount table can be long.
constexpr std::chrono::milliseconds kLimitsLastFor{50};
constexpr std::chrono::seconds kLayoutLastsFor{1};

// Version 1 spells "no limit" as the largest signed number, rounded down to a page.
constexpr uint64_t kLeastUnlimited = uint64_t{1} << 62;

// A group's figures are in several files, so a reading can mix old and new. One that has lost this
// share of a limit at a stroke is taken again after a moment.
constexpr double kSuspectLoss = 1.0 / 8;
constexpr std::chrono::milliseconds kMoment{2};

std::optional<uint64_t> parse_limit(const std::string& text) {
  const auto word = absl::StripAsciiWhitespace(text);
  return word == "max" || word == "-1" ? kNoLimit : parse_count(text);
}

std::string fault_of(const std::filesystem::path& file, const std::optional<std::string>& text) {
  return file.string() + (text ? " is malformed" : " is missing or unreadable");
}

// What the kernel takes back before it kills anything. The lists of file pages leave out shared
// memory, tmpfs and locked pages, all of which "file" and "cache" include.
std::optional<uint64_t> droppable_bytes(std::string_view stat, CgroupVersion version) {
  const auto figure = [&](const std::string& key) -> std::optional<uint64_t> {
    // In version 1 only the totals include descendants, as the usage does.
    auto bytes = version == CgroupVersion::kV1 ? find_count(stat, "total_" + key) : std::nullopt;
    if (!bytes) bytes = find_count(stat, key);
    return bytes < kLeastUnlimited ? bytes : std::nullopt;
  };
  const uint64_t slab = figure("slab_reclaimable").value_or(0);
  const auto inactive = figure("inactive_file");
  const auto active = figure("active_file");
  if (inactive || active) return inactive.value_or(0) + active.value_or(0) + slab;
  const auto cached = figure(version == CgroupVersion::kV1 ? "cache" : "file");
  if (!cached) return std::nullopt;
  return *cached - std::min(*cached, figure("shmem").value_or(0)) + slab;
}

// The second figure is the resident size in pages.
std::optional<uint64_t> parse_statm(std::string_view text) {
  const size_t space = text.find(' ');
  if (space == text.npos || !parse_count(text.substr(0, space))) return std::nullopt;
  text.remove_prefix(space + 1);
  const auto pages = parse_count(text.substr(0, text.find(' ')));
  const auto page_size = static_cast<uint64_t>(sysconf(_SC_PAGESIZE));
  if (!pages || *pages == 0 || *pages > kLeastUnlimited / page_size) return std::nullopt;
  return *pages * page_size;
}

double room_in(const Allowance& allowance) {
  return static_cast<double>(allowance.limit) - static_cast<double>(allowance.usage);
}

}  // namespace

MemoryGauge::MemoryGauge(std::filesystem::path root, uint64_t max_resident)
    : root_(std::move(root)), max_resident_(max_resident) {}

std::vector<Allowance> MemoryGauge::read(Instant now, Pause pause) {
  files_.set_time(now);
  if (now >= find_limits_at_) find_limits(now);
  std::vector<Allowance> allowances = measure();
  if (const Allowance& least = *std::ranges::min_element(allowances, {}, room_in);
      !limits_.empty() &&
      last_room_ > room_in(least) + (kSuspectLoss * static_cast<double>(least.limit))) {
    if (pause == Pause::kAllowed) std::this_thread::sleep_for(kMoment);
    find_limits(now);
    allowances = measure();
  }
  last_room_ = room_in(*std::ranges::min_element(allowances, {}, room_in));
  return allowances;
}

// proc/self shows the main thread. Once that has exited it has no memory, mounts or cgroup.
std::optional<std::string> MemoryGauge::read_own(const std::filesystem::path& root,
                                                 const char* file) {
  if (auto text = files_.read(root / "proc/thread-self" / file)) return text;
  return files_.read(root / "proc/self" / file);
}

void MemoryGauge::locate(Instant now) {
  std::optional<std::string> membership = read_own(root_, "cgroup");
  if (membership == membership_ && now < locate_at_) return;
  layout_ =
      locate_cgroups(root_, membership.value_or(""), read_own(root_, "mountinfo").value_or(""));
  membership_ = std::move(membership);
  locate_at_ = now + kLayoutLastsFor;
}

void MemoryGauge::find_limits(Instant now) {
  find_limits_at_ = Instant::min();  // Until the list is whole again.
  locate(now);
  limits_.clear();
  malformed_.clear();
  has_limit_files_ = false;
  if (layout_.version == CgroupVersion::kV1) {
    find_v1_limits();
  } else {
    for (const std::filesystem::path& group : layout_.groups) {
      add_limit(group, "memory.max");
      add_limit(group, "memory.high");
    }
  }
  find_limits_at_ = now + kLimitsLastFor;
}

void MemoryGauge::find_v1_limits() {
  std::vector<std::filesystem::path> counting;  // Those whose usage includes the process's.
  for (const std::filesystem::path& group : layout_.groups) {
    // Older kernels let a group leave its descendants out of its usage and its limit.
    if (!counting.empty() &&
        parse_count(files_.read(group / "memory.use_hierarchy").value_or("")) == 0U) {
      break;
    }
    add_limit(group, "memory.limit_in_bytes");
    if (files_.read(group / "memory.usage_in_bytes")) counting.push_back(group);
  }
  if (counting.empty()) counting.push_back(layout_.groups.back());

  // This covers the ancestors above the mount point too.
  const auto inherited_by = [this](const std::filesystem::path& group) {
    return find_count(files_.read(group / "memory.stat").value_or(""), "hierarchical_memory_limit")
        .value_or(kNoLimit);
  };
  const uint64_t bytes = inherited_by(counting.front());
  if (bytes >= kLeastUnlimited ||
      std::ranges::any_of(limits_, [&](const GroupLimit& seen) { return seen.bytes <= bytes; })) {
    return;
  }
  // Their usage is hidden, so that of the outermost group under the same limit has to do. Any group
  // beyond that one counts strangers too, and the root counts the whole host.
  while (counting.size() > 1 && inherited_by(counting.back()) != bytes) counting.pop_back();
  limits_.push_back(
      {bytes, counting.back(),
       "hierarchical_memory_limit in " + (counting.front() / "memory.stat").string()});
}

void MemoryGauge::add_limit(const std::filesystem::path& group, const char* file) {
  const std::filesystem::path path = group / file;
  const std::optional<std::string> text = files_.read(path);
  if (!text) return;  // The root has none, nor a group whose parent has not enabled them.
  has_limit_files_ = true;
  const std::optional<uint64_t> bytes = parse_limit(*text);
  if (!bytes) malformed_ += "; " + fault_of(path, text);
  if (!bytes || *bytes >= kLeastUnlimited) return;
  if (!limits_.empty() && limits_.back().group == group) {
    if (limits_.back().bytes <= *bytes) return;
    limits_.pop_back();
  }
  limits_.push_back({*bytes, group, path.string()});
}

std::vector<Allowance> MemoryGauge::measure() {
  std::vector<Allowance> allowances;
  allowances.reserve(limits_.size() + 1);
  for (const GroupLimit& limit : limits_) allowances.push_back(measure_group(limit));
  if (max_resident_ != kNoLimit || allowances.empty()) {
    const std::optional<uint64_t> resident = resident_bytes();
    if (max_resident_ == kNoLimit) {
      allowances.push_back({kNoLimit, resident.value_or(0), why_no_limit()});
    } else if (resident) {
      allowances.push_back({max_resident_, *resident, "max_resident"});
    } else {
      allowances.push_back({kNoLimit, 0, "no limit: max_resident needs proc/self/statm"});
    }
  }
  for (Allowance& allowance : allowances) allowance.source += malformed_;
  return allowances;
}

Allowance MemoryGauge::measure_group(const GroupLimit& limit) {
  const bool is_v1 = layout_.version == CgroupVersion::kV1;
  const auto usage_file = limit.group / (is_v1 ? "memory.usage_in_bytes" : "memory.current");
  const std::optional<std::string> text = files_.read(usage_file);
  const uint64_t usage = parse_count(text.value_or("")).value_or(kNoLimit);
  if (usage == 0 || usage >= kLeastUnlimited) {
    const std::string fault =
        usage == 0 ? usage_file.string() + " is 0" : fault_of(usage_file, text);
    const std::optional<uint64_t> resident = resident_bytes();
    if (!resident) return {kNoLimit, 0, "no usage is known; " + fault};
    return {limit.bytes, *resident,
            limit.source + "; " + fault + ", so usage is the resident size"};
  }
  const auto stat_file = limit.group / "memory.stat";
  const std::optional<std::string> stat = files_.read(stat_file);
  const std::optional<uint64_t> droppable = droppable_bytes(stat.value_or(""), layout_.version);
  if (!droppable) {
    return {limit.bytes, usage,
            limit.source + "; " + fault_of(stat_file, stat) + ", so usage includes file pages"};
  }
  return {limit.bytes, usage - std::min(usage, *droppable), limit.source};
}

std::optional<uint64_t> MemoryGauge::resident_bytes() {
  if (auto bytes = parse_statm(read_own(root_, "statm").value_or(""))) return bytes;
  const auto kibibytes = find_count(read_own(root_, "status").value_or(""), "VmRSS:");
  if (kibibytes > 0U && kibibytes < kLeastUnlimited / 1024) return *kibibytes * 1024;
  // A root that has only the files of control groups must not turn max_resident off.
  return parse_statm(read_own("/", "statm").value_or(""));
}

std::string MemoryGauge::why_no_limit() const {
  if (!malformed_.empty()) return "no limit is known";
  if (has_limit_files_) return "no limit: none is set on the process's cgroups";
  if (!membership_ || membership_->find(":/") == std::string::npos) {
    return "no limit is known; " + fault_of(root_ / "proc/self/cgroup", membership_);
  }
  return "no limit is known; the memory controller's files are missing from " +
         layout_.groups.back().string();
}

}  // namespace magazine::internal
