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
  local compiler=x86_64-w64-mingw32-g++-posix exe=.exe flags target
  # The very probe that an installation on Windows makes.
  probe() {
    # shellcheck disable=SC2016
    printf 'flags:\n\t@echo $(AVX_FLAGS)\n' |
      make -s -C "$builds" -f "$root/src/Makevars.win" -f - CXX="$1" flags
  }
  flags=$(probe "$compiler")
  [ -n "$flags" ] || { echo "The probe refused this assembler." >&2 && return 1; }
  [ -z "$(probe "$compiler -Wa,--no-such-option")" ] || { echo "The probe cannot fail." >&2 && return 1; }
  build windows "$compiler" "$flags -Wa,-mbig-obj"

  # Debian's compiler is patched to avoid aligned moves, so the option is tried on one by itself.
  local with without kernels
  # shellcheck disable=SC2086
  assembled() {
    echo 'vmovapd %zmm0, (%rsp)' | "$compiler" $1 -x assembler -c - -o "$builds/move.o"
    aligned_moves "$builds/move.o"
  }
  with=$(assembled "$flags") without=$(assembled "") kernels=$(aligned_moves "$builds"/windows/*/*.o)
  echo "Aligned AVX moves: $kernels in the core; of one written by hand, $with with the option, $without without"
  [ "$kernels $with $without" = "0 0 1" ] || return 1

  # Wine's folder links to the whole file system, so it must not be where linters look for files.
  WINEPREFIX=$(mktemp -d)
  export WINEPREFIX WINEDEBUG=-all
  trap 'rm -rf "$WINEPREFIX"' EXIT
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
