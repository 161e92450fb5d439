#include "base/cores.h"

#include <cmath>
#include <fstream>
#include <thread>

#ifdef __linux__
#include <sched.h>
#endif

#include "base/tile.h"

namespace fastirls {
namespace {

// Of one group, in the files of version 2 or else of version 1.
double quota_in(const std::string& folder) {
  double quota = 0;
  double period = 0;
  if (!(std::ifstream(folder + "/cpu.max") >> quota >> period)) {
    std::ifstream(folder + "/cpu.cfs_quota_us") >> quota;
    std::ifstream(folder + "/cpu.cfs_period_us") >> period;
  }
  return quota > 0 && period > 0 ? std::ceil(quota / period) : kInfinity;
}

// In a container, the top of the hierarchy may be the process's own group, whatever its path.
double least_quota(const std::string& top, std::string path) {
  double least = quota_in(top);
  for (; path.find('/') != std::string::npos; path.erase(path.rfind('/')))
    least = std::min(least, quota_in(top + path));
  return least;
}

}  // namespace

// A line is number:controllers:path. Version 2 names no controllers.
double cgroup_quota(const std::string& membership, const std::string& mount) {
  double least = kInfinity;
  std::ifstream lines(membership);
  std::string number;
  std::string controllers;
  std::string path;
  while (std::getline(lines, number, ':') && std::getline(lines, controllers, ':') &&
         std::getline(lines, path)) {
    if (controllers.empty()) least = std::min(least, least_quota(mount, path));
    if (("," + controllers + ",").find(",cpu,") != std::string::npos)
      least = std::min(least, least_quota(mount + "/cpu", path));
  }
  return least;
}

int available_cores() {
  static const double quota = cgroup_quota("/proc/self/cgroup", "/sys/fs/cgroup");
  double cores = 0;
#ifdef __linux__
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof(allowed), &allowed) == 0) cores = CPU_COUNT(&allowed);
#endif
  if (cores < 1) cores = std::thread::hardware_concurrency();
  return static_cast<int>(std::max(1.0, std::min(cores, quota)));
}

}  // namespace fastirls
