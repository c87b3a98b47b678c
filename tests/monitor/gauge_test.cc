#include "monitor/gauge.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <sys/stat.h>

#include <chrono>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "monitor/fake_root.h"

namespace magazine::test {
namespace {

using testing::ElementsAre;
using testing::EndsWith;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Pair;

class Gauge : public testing::Test, public FakeRoot {
 protected:
  // Each limit and its usage in mebibytes, innermost first, as read `later` than the last time.
  std::vector<std::pair<uint64_t, uint64_t>> limits(
      internal::Interval later = std::chrono::seconds(2)) {
    if (!gauge_) gauge_.emplace(path(), max_resident);
    std::vector<std::pair<uint64_t, uint64_t>> found;
    source.clear();
    for (const internal::Allowance& each : gauge_->read(now_ += later)) {
      if (each.limit != kNoLimit)
        found.emplace_back(each.limit / kMebibyte, each.usage / kMebibyte);
      source += each.source;
    }
    return found;
  }

  auto settled_limits() {
    limits();
    return limits();
  }

  void join(const std::string& lines) const { write("proc/self/cgroup", lines); }
  void mount(const std::string& lines) const {
    write("proc/self/mountinfo", "22 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw\n" + lines);
  }

  const std::string top = "sys/fs/cgroup";
  uint64_t max_resident = kNoLimit;
  std::string source;

 private:
  std::optional<internal::MemoryGauge> gauge_;
  internal::Instant now_;
};

TEST_F(Gauge, DockerWithACgroupNamespace) {
  join("0::/\n");
  mount("30 22 0:26 / /sys/fs/cgroup ro,nosuid - cgroup2 cgroup rw,nsdelegate\n");
  set_v2(top, 512, 100);
  EXPECT_THAT(limits(), ElementsAre(Pair(512, 100)));
  EXPECT_EQ(source, path() / top / "memory.max");
}

TEST_F(Gauge, DockerVersion1MountsTheContainersOwnGroup) {
  join("5:cpu,cpuacct:/docker/abc\n4:memory:/docker/abc/worker\n0::/\n");
  mount(
      "31 22 0:27 /docker/abc /sys/fs/cgroup/cpu ro master:9 - cgroup cgroup rw,cpu,cpuacct\n"
      "32 22 0:28 /docker/abc /sys/fs/cgroup/memory ro master:10 - cgroup cgroup rw,memory\n");
  set_v1(top + "/cpu", 1, 1);
  set_v1(top + "/memory", 512, 100);
  set_v1(top + "/memory/worker", 256, 50);
  set_v1(top + "/memory/docker/abc/worker", 2, 2);  // Of a container inside this one.
  EXPECT_THAT(limits(), ElementsAre(Pair(256, 50), Pair(512, 100)));
}

TEST_F(Gauge, KubernetesHasALimitAndAUsageOnEachAncestor) {
  const std::string pod = "/kubepods.slice/kubepods-pod1.slice";
  join("0::" + pod + "/cri-containerd:ab.scope\n");
  set_v2(top + "/kubepods.slice", 8000, 7000);
  set_v2(top + pod, 600, 300);
  set_v2(top + pod + "/cri-containerd:ab.scope", 0, 200);
  set_v2(top + pod + "/sidecar.scope", 50, 40);
  EXPECT_THAT(limits(), ElementsAre(Pair(600, 300), Pair(8000, 7000)));
}

TEST_F(Gauge, SystemdSetsHighAndMaxAndTheLowerApplies) {
  const std::string unit = top + "/system.slice/web\\x2dapp.service";
  join("0::/system.slice/web\\x2dapp.service\n");
  set_v2(unit, 512, 100);
  write(unit + "/memory.high", line(400));
  EXPECT_THAT(limits(), ElementsAre(Pair(400, 100)));
  EXPECT_THAT(source, EndsWith("memory.high"));
  write(unit + "/memory.high", line(600));
  EXPECT_THAT(limits(), ElementsAre(Pair(512, 100)));
  EXPECT_THAT(source, EndsWith("memory.max"));
}

TEST_F(Gauge, AHybridLayoutUsesTheHierarchyThatHasTheController) {
  set_v1(top + "/memory/a", 300, 30);
  set_v2(top + "/unified/a", 200, 20);
  join("0::/a\n4:memory:/a\n1:name=systemd:/a\n");
  EXPECT_THAT(limits(), ElementsAre(Pair(300, 30)));
  join("0::/a\n4:pids:/a\n1:name=memory:/a\n");
  EXPECT_THAT(limits(), ElementsAre(Pair(200, 20)));
}

TEST_F(Gauge, MountsMayBeEscapedRepeatedAndAnywhere) {
  join("0::/my jobs/one\n");
  mount(
      "garbage cgroup2 -\n"
      "30 22 0:26 /other /mnt/other rw - cgroup2 none rw\n"
      "31 22 0:26 /my\\040jobs/one /mnt/leaf rw - cgroup2 none rw\n"
      "32 22 0:26 /my\\040jobs /mnt/c\\040g\\134 rw shared:4 master:2 - cgroup2 none rw\n");
  set_v2("mnt/other", 1, 1);
  set_v2("mnt/leaf", 100, 10);
  set_v2("mnt/c g\\/one", 100, 10);
  set_v2("mnt/c g\\", 200, 20);
  EXPECT_THAT(limits(), ElementsAre(Pair(100, 10), Pair(200, 20)));
}

TEST_F(Gauge, APathThatIsNotBelowTheMountLeavesTheMountsOwnLimit) {
  set_v2(top, 512, 100);
  set_v2("sys/fs/outside", 1, 1);
  for (const char* lines :
       {"0::/system.slice/docker-abc.scope\n", "0::/../outside\n", "", "junk"}) {
    join(lines);
    EXPECT_THAT(settled_limits(), ElementsAre(Pair(512, 100))) << lines;
  }
}

TEST_F(Gauge, Version1TellsOfHiddenAncestors) {
  join("4:memory:/docker/abc\n");
  set_v1(top + "/memory", 0, 100);
  EXPECT_THAT(limits(), IsEmpty());
  EXPECT_THAT(source, HasSubstr("none is set"));
  write(top + "/memory/memory.stat", "inactive_file 0\nhierarchical_memory_limit " + line(300) +
                                         "total_inactive_file " + line(40));
  EXPECT_THAT(limits(), ElementsAre(Pair(300, 60)));
}

TEST_F(Gauge, AnInheritedVersion1LimitCountsOnlyTheGroupsUnderIt) {
  join("4:memory:/pod/app\n");
  set_v1(top + "/memory", 0, 9000);
  set_v1(top + "/memory/pod", 0, 150);
  set_v1(top + "/memory/pod/app", 0, 100);
  const std::string stat = "cache 0\nrss 0\nhierarchical_memory_limit " + line(300);
  write(top + "/memory/pod/app/memory.stat", stat);
  EXPECT_THAT(limits(), ElementsAre(Pair(300, 100)));
  write(top + "/memory/pod/memory.stat", stat);
  EXPECT_THAT(limits(), ElementsAre(Pair(300, 150)));
}

TEST_F(Gauge, Version1KernelMemoryCountsSinceNoFileSaysHowMuchCanBeDropped) {
  join("4:memory:/\n");
  set_v1(top + "/memory", 512, 100);
  write(top + "/memory/memory.kmem.usage_in_bytes", line(60));
  EXPECT_THAT(limits(), ElementsAre(Pair(512, 100)));
}

TEST_F(Gauge, MappedFilesCountAgainstMaxResidentButNotAgainstAGroup) {
  max_resident = 256 * kMebibyte;
  set_v2(top, 512, 100);
  write(top + "/memory.stat", "file_mapped " + line(80) + "active_file " + line(80));
  const uint64_t pages = kMebibyte / static_cast<uint64_t>(sysconf(_SC_PAGESIZE));
  write("proc/self/statm", absl::StrCat("999999 ", 100 * pages, " ", 80 * pages, " 20 0 40 0\n"));
  EXPECT_THAT(limits(), ElementsAre(Pair(512, 20), Pair(256, 100)));
}

TEST_F(Gauge, AVersion1AncestorCanLeaveOutItsDescendants) {
  join("4:memory:/a/b\n");
  set_v1(top + "/memory/a", 100, 10);
  set_v1(top + "/memory/a/b", 200, 20);
  write(top + "/memory/a/memory.use_hierarchy", "0\n");
  EXPECT_THAT(limits(), ElementsAre(Pair(200, 20)));
}

TEST_F(Gauge, OnlyWhatTheKernelCanDropIsLeftOutOfUsage) {
  set_v2(top, 512, 500);
  write(top + "/memory.stat", "file_mapped 4096\nfile " + line(400) + "shmem " + line(90) +
                                  "inactive_file " + line(200) + "active_file " + line(100) +
                                  "slab_reclaimable " + line(5));
  EXPECT_THAT(limits(), ElementsAre(Pair(512, 195)));
  write(top + "/memory.stat", "file_mapped 4096\nfile " + line(400) + "shmem " + line(90));
  EXPECT_THAT(settled_limits(), ElementsAre(Pair(512, 190)));
  write(top + "/memory.stat", "inactive_file " + line(501));
  EXPECT_THAT(settled_limits(), ElementsAre(Pair(512, 0)));
}

TEST_F(Gauge, NoticesNewLimitsAndAMoveToAnotherGroup) {
  join("0::/a\n");
  set_v2(top + "/a", 0, 10);
  set_v2(top + "/b", 50, 20);
  EXPECT_THAT(limits(), IsEmpty());
  set_v2(top + "/a", 100, 10);
  EXPECT_THAT(limits(std::chrono::milliseconds(100)), ElementsAre(Pair(100, 10)));
  join("0::/b\n");
  EXPECT_THAT(limits(std::chrono::milliseconds(100)), ElementsAre(Pair(50, 20)));
}

TEST_F(Gauge, UsageThatJumpsIsNotHeldAgainstAnOldLimit) {
  set_v2(top, 100, 10);
  limits();
  set_v2(top, 1000, 500);
  EXPECT_THAT(limits(std::chrono::milliseconds(1)), ElementsAre(Pair(1000, 500)));
}

TEST_F(Gauge, AHalfWrittenFileReadsAsBeforeForAWhile) {
  set_v2(top, 512, 500);
  write(top + "/memory.stat", "file 0\ninactive_file " + line(400));
  limits();
  write(top + "/memory.max", "5368");
  write(top + "/memory.stat", "file 0\ninactive_file 41");
  std::filesystem::remove(path() / top / "memory.current");
  EXPECT_THAT(limits(), ElementsAre(Pair(512, 100)));
  EXPECT_THAT(limits(internal::KernelFiles::kPatience / 2), ElementsAre(Pair(512, 100)));
  write(top + "/memory.max", "");
  EXPECT_THAT(limits(), IsEmpty());
}

TEST_F(Gauge, ReadsFilesThatAPersonHasSaved) {
  join(
      "\xef\xbb\xbf"
      "0::/a/\r\n");
  set_v2(top + "/a", 1, 100);
  write(top + "/a/memory.max", "\xef\xbb\xbf 536870912");
  write(top + "/a/memory.high", "max\r\n\r\n");
  write(top + "/a/memory.stat", "anon 1\r\ninactive_file\t41943040\r\n");
  EXPECT_THAT(limits(), ElementsAre(Pair(512, 60)));
  EXPECT_THAT(source, EndsWith("memory.max"));
}

TEST_F(Gauge, SaysWhatIsMissingOrMalformed) {
  EXPECT_THAT(limits(), IsEmpty());
  EXPECT_THAT(source, HasSubstr("proc/self/cgroup is missing"));
  join("0::/\n");
  EXPECT_THAT(limits(), IsEmpty());
  EXPECT_THAT(source, HasSubstr("files are missing"));

  set_v2(top, 512, 100);
  for (const char* text : {"", "\n", "lots\n", "512M\n", "-5\n", "1 2\n", "1e9\n", "0x10\n"}) {
    write(top + "/memory.max", text);
    EXPECT_THAT(settled_limits(), IsEmpty()) << text;
    EXPECT_THAT(source, HasSubstr("memory.max is malformed"));
  }
  write(top + "/memory.max", "99999999999999999999999\n");
  EXPECT_THAT(limits(), IsEmpty());
  EXPECT_THAT(source, HasSubstr("none is set"));
}

TEST_F(Gauge, ALimitStandsThoughItsUsageIsUnreadable) {
  set_v2(top, 512, 100);
  std::filesystem::remove(path() / top / "memory.stat");
  ASSERT_EQ(mkfifo((path() / top / "memory.stat").c_str(), 0600), 0);
  EXPECT_THAT(limits(), ElementsAre(Pair(512, 100)));
  EXPECT_THAT(source, HasSubstr("memory.stat is missing or unreadable"));
  write(top + "/memory.current", "much\n");
  EXPECT_THAT(limits(), ElementsAre(Pair(512, 10)));
  EXPECT_THAT(source, HasSubstr("memory.current is malformed"));
}

TEST_F(Gauge, ResidentSizeComesFromStatmOrStatusOrTheProcessItself) {
  max_resident = 64 * kMebibyte;
  set_v2(top, 512, 100);
  write("proc/self/status", "Name:\tx\nVmHWM:\t  90000 kB\nVmRSS:\t   1024 kB\n");
  EXPECT_THAT(limits(), ElementsAre(Pair(512, 100), Pair(64, 10)));
  write("proc/self/statm", "? ?\n");
  EXPECT_THAT(limits(), ElementsAre(Pair(512, 100), Pair(64, 1)));
  std::filesystem::remove_all(path() / "proc");
  EXPECT_THAT(settled_limits(), ElementsAre(Pair(512, 100), Pair(64, testing::Gt(1U))));
}

TEST_F(Gauge, TheThreadsFilesOutrankThoseOfAMainThreadThatHasExited) {
  max_resident = 64 * kMebibyte;
  join("4:memory:/\n");
  set_resident(0);
  write("proc/thread-self/cgroup", "4:memory:/a\n");
  write("proc/thread-self/mountinfo", "30 22 0:26 / /groups rw - cgroup cgroup rw,memory\n");
  write("proc/thread-self/status", "VmRSS:\t 20480 kB\n");
  set_v1("groups/a", 512, 100);
  EXPECT_THAT(limits(), ElementsAre(Pair(512, 100), Pair(64, 20)));
  write("proc/thread-self/statm", absl::StrCat("9 ", (30 << 20) / getpagesize(), " 0\n"));
  EXPECT_THAT(limits(), ElementsAre(Pair(512, 100), Pair(64, 30)));
}

TEST_F(Gauge, AUsageOfZeroIsNotBelieved) {
  set_v2(top, 512, 0);
  EXPECT_THAT(limits(), ElementsAre(Pair(512, 10)));
  EXPECT_THAT(source, HasSubstr("memory.current is 0, so usage is the resident size"));
  set_resident(0);
  write("proc/self/status", "VmRSS:\t 0 kB\n");
  EXPECT_THAT(limits(), ElementsAre(Pair(512, testing::Gt(1U))));
}

}  // namespace
}  // namespace magazine::test
