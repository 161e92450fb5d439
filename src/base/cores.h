// How many cores this process may use.
#pragma once

#include <string>

namespace fastirls {

// The least CPU quota, in cores, of a Linux control group and those above it; or infinity.
// `membership` is a file like /proc/self/cgroup, and `mount` a folder like /sys/fs/cgroup.
double cgroup_quota(const std::string& membership, const std::string& mount);

// Within the process's affinity mask and that quota.
int available_cores();

}  // namespace fastirls
