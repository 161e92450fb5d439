#include "base/file_lock.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <cerrno>

#ifdef _WIN32
#include <io.h>
#include <share.h>
#else
#include <unistd.h>
#endif

namespace fastirls {

#ifdef _WIN32

int try_lock(const std::string& path) {
  const int descriptor =
      _sopen(path.c_str(), _O_CREAT | _O_RDWR | _O_NOINHERIT, _SH_DENYRW, _S_IREAD | _S_IWRITE);
  if (descriptor >= 0) return descriptor;
  constexpr int kWritable = 2;
  return errno == EACCES && _access(path.c_str(), kWritable) == 0 ? kLockHeld : kNoLock;
}

void release_lock(int descriptor) { _close(descriptor); }

#else

int try_lock(const std::string& path) {
  constexpr mode_t kForAll = 0666;
  const int descriptor = open(path.c_str(), O_CREAT | O_RDWR | O_CLOEXEC, kForAll);
  if (descriptor < 0) return kNoLock;
  struct flock whole {};
  whole.l_type = F_WRLCK;
  whole.l_whence = SEEK_SET;
  if (fcntl(descriptor, F_SETLK, &whole) == 0) return descriptor;
  const bool is_taken = errno == EACCES || errno == EAGAIN;
  close(descriptor);
  return is_taken ? kLockHeld : kNoLock;
}

void release_lock(int descriptor) { close(descriptor); }

#endif

}  // namespace fastirls
