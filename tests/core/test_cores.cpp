// The CPU quota, from made-up control groups.
#include <doctest/doctest.h>

#include <filesystem>
#include <fstream>
#include <random>

#include "base/cores.h"
#include "base/tile.h"

using namespace fastirls;

TEST_CASE("the quota is the least of a control group and those above it") {
  namespace fs = std::filesystem;
  const fs::path top =
      fs::temp_directory_path() / ("fastirls-cgroup-" + std::to_string(std::random_device()()));
  const auto write = [&](const char* file, const char* text) {
    fs::create_directories((top / file).parent_path());
    std::ofstream(top / file, std::ios::binary) << text;
  };
  const auto quota_for = [&](const char* membership) {
    write("membership", membership);
    return cgroup_quota((top / "membership").string(), top.string());
  };
  write("user/cpu.max", "250000 100000\n");
  write("user/job/cpu.max", "max 100000\n");
  write("user/job/step/cpu.max", "50000 100000\n");
  write("cpu/batch/cpu.cfs_quota_us", "400000\n");
  write("cpu/batch/cpu.cfs_period_us", "100000\n");
  write("cpu/batch/job/cpu.cfs_quota_us", "-1\n");
  write("cpu/batch/job/cpu.cfs_period_us", "100000\n");
  CHECK(quota_for("0::/\n") == kInfinity);
  CHECK(quota_for("0::/user/job\n") == 3);
  CHECK(quota_for("0::/user/job/step\n") == 1);
  CHECK(quota_for("5:cpuset:/batch\n") == kInfinity);
  CHECK(quota_for("5:memory:/user\n4:cpu,cpuacct:/batch/job\n0::/\n") == 4);
  write("cpu.max", "200000 100000\n");
  CHECK(quota_for("0::/docker/unseen\n") == 2);
  fs::remove_all(top);
}
