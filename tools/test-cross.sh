#!/usr/bin/env bash
# Builds the core's C++ tests for Windows and for 64-bit ARM Linux, and runs them under Wine and
# QEMU, with each instruction set. It needs Debian or Ubuntu on x86-64, and root for the installs.
#
#   tools/test-cross.sh [windows] [arm]
set -euo pipefail
source "$(dirname "$0")/setup.sh"
builds="$root/.lib/cross"

# A cross compiler must see these two libraries' headers, and none of this machine's others.
apt_install make libarmadillo-dev doctest-dev
mkdir -p "$builds/include"
ln -sf /usr/include/{armadillo,armadillo_bits,doctest} "$builds/include"

# build folder compiler flags
build() {
  # Armadillo refers to many routines of LAPACK that the core never reaches. They become abort().
  # shellcheck disable=SC2016
  local others='$(shell nm $^ 2>/dev/null | sed -En "/dpotrf_|dtrtrs_/d; s/.* U (d[a-z]+_|ilaenv_)$$/-Wl,--defsym=\1=abort/p" | sort -u)'
  make -s -C "$root/tests/core" BUILD="$builds/$1" CXX="$2" CXXFLAGS="-O2 $3" LDLIBS="-static $others" \
    CPPFLAGS="-isystem $builds/include -DARMA_DONT_USE_BLAS -DARMA_DONT_USE_OPENMP" \
    EXTRA=small_lapack.cpp EXE="${exe:-}" tests
}

# run instruction-set command...
run() {
  echo "${*: -1}, $1" | sed "s|$builds/||"
  FASTIRLS_TARGET=$1 timeout 1200 "${@:2}" --no-intro --no-version | grep -v '^=*.\?$'
}

aligned_moves() {
  x86_64-w64-mingw32-objdump -d "$@" | grep -cE 'vmov(ap[sd]|dqa[0-9]*|nt[a-z]*) .*%[yz]mm' || true
}

windows() {
  apt_install g++-mingw-w64-x86-64-posix wine wine64
  local compiler=x86_64-w64-mingw32-g++-posix exe=.exe target
  build windows "$compiler" -Wa,-mbig-obj

  # Debian's compiler is patched to avoid aligned moves, so the macros of targets/compile.h are also
  # tried on the code of one that is not: this machine's own.
  local with without kernels
  # shellcheck disable=SC2086
  native_moves() {
    g++ -std=c++17 -O2 -I"$root/src" -c "$root/src/targets/avx512.cpp" -o "$builds/moves.o" $1
    aligned_moves "$builds/moves.o"
  }
  with=$(native_moves -DFASTIRLS_UNALIGNED_MOVES) without=$(native_moves "")
  kernels=$(aligned_moves "$builds"/windows/*/*.o)
  echo "Aligned AVX moves: $kernels in the core; by this machine's compiler, $with with the macros, $without without"
  [ "$kernels $with" = "0 0" ] && [ "$without" -gt 0 ] || return 1

  # Wine's folder links to the whole file system, so it must not be where linters look for files.
  WINEPREFIX=$(mktemp -d)
  export WINEPREFIX WINEDEBUG=-all
  trap 'timeout 60 wineserver -w; rm -rf "$WINEPREFIX"' EXIT
  for target in baseline avx2 avx512; do
    if [ "$target" = baseline ] || grep -qw "${target/512/512vl}" /proc/cpuinfo; then
      run "$target" wine "$builds/windows/tests.exe"
    else
      echo "This processor lacks $target, so that was not run."
    fi
  done
}

arm() {
  apt_install g++-aarch64-linux-gnu qemu-user
  build arm aarch64-linux-gnu-g++ ""
  run baseline qemu-aarch64 "$builds/arm/tests"
}

[ "$#" -gt 0 ] || set -- windows arm
for platform in "$@"; do
  case "$platform" in
    windows | arm) "$platform" ;;
    *) echo "The platforms are windows and arm." >&2 && exit 1 ;;
  esac
done
