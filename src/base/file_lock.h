// A lock on a file that the system releases when its process ends, however it ends. A forked
// process does not inherit it.
#pragma once

#include <string>

namespace fastirls {

constexpr int kLockHeld = -1;
// The file cannot be made, or its file system has no locks.
constexpr int kNoLock = -2;

// A descriptor for release_lock(), or one of those. It does not wait, and a process must not ask
// for a lock that it has.
int try_lock(const std::string& path);
void release_lock(int descriptor);

}  // namespace fastirls
