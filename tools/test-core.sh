#!/usr/bin/env bash
# Builds the C++ core without R, against plain Armadillo, and runs its own tests.
#
#   tools/test-core.sh [options of doctest]
set -euo pipefail
source "$(dirname "$0")/setup.sh"

apt_install g++ make libarmadillo-dev doctest-dev
if ! make -s -C "$root/tests/core" has-libraries 2>/dev/null; then
  echo "The core's tests need the headers of Armadillo and doctest: see tests/core/Makefile." >&2
  if wants_all_tests; then exit 1; fi
  echo "0 passed, 0 failed, $(cat "$root"/tests/core/test_*.cpp | grep -c '^TEST_CASE') skipped"
  exit
fi
cache_builds
compiler=${CXX:-g++}
build=".lib/core-${compiler##*/}"
make -s -C "$root/tests/core" BUILD="../../$build" CXX="../../tools/compile.sh $compiler" CXXFLAGS=-O1 tests
timeout -s KILL 600 "$root/$build/tests" --no-intro --no-version "$@" |
  sed -E 's/^.doctest. test cases:.*\| *([0-9]+) passed \| *([0-9]+) failed \| *([0-9]+) skipped/\1 passed, \2 failed, \3 skipped/'
