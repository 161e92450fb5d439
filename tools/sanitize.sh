#!/usr/bin/env bash
# Runs the tests under AddressSanitizer and UBSan, and the threaded ones under ThreadSanitizer.
# Needs Linux and GCC. Any finding fails the run.
#
#   tools/sanitize.sh [address|thread]
set -euo pipefail
source "$(dirname "$0")/setup.sh"

need_test_tools
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# build NAME FLAGS: installs an instrumented copy into $work/NAME.
build() {
  mkdir -p "$work/$1" "$work/$1-source"
  cp -r "$root"/{DESCRIPTION,NAMESPACE,R,src,inst} "$work/$1-source"
  printf 'CXX17FLAGS = -g1 -O1 -fno-omit-frame-pointer %s\nLDFLAGS = %s\n' "$2" "$2" >"$work/Makevars"
  R_MAKEVARS_USER="$work/Makevars" R CMD INSTALL --preclean --no-test-load --library="$work/$1" \
    "$work/$1-source" >"$work/log" 2>&1 || { cat "$work/log"; exit 1; }
}

# run NAME RUNTIME PATTERN. R's own executable is started directly, since its launcher is a shell
# script that would be instrumented too. Without address randomisation the runtimes map reliably.
run() {
  R_LIBS="$work/$1:$R_LIBS" setarch -R R CMD env LD_PRELOAD="$(g++ -print-file-name="$2") $(g++ -print-file-name=libstdc++.so)" \
    "$(R RHOME)/bin/exec/R" --no-echo --no-restore --file="$root/tools/run-tests.R" --args "$root/tests/testthat" "$3"
}

if [ "${1:-address}" = address ]; then
  echo "AddressSanitizer and UBSan"
  build address "-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS"
  # R frees little at exit, so a report of leaks would be all its own.
  ASAN_OPTIONS=detect_leaks=0 FASTIRLS_SANITIZED=true run address libasan.so "${PATTERN:-.}"
fi
if [ "${1:-thread}" = thread ]; then
  echo "ThreadSanitizer"
  build thread -fsanitize=thread
  TSAN_OPTIONS=halt_on_error=1 run thread libtsan.so 'threads|fit-(many|mixed|gee|conditional)$|distinct-rows'
fi
