#!/usr/bin/env bash
# Checks the style of the R and C++ code. A slow check is not repeated on files that have passed it
# with the same contents, headers, settings and tools.
set -euo pipefail
source "$(dirname "$0")/setup.sh"
cd "$root"

apt_install clang clang-format clang-tidy g++-aarch64-linux-gnu libarmadillo-dev doctest-dev
need_r_packages Rcpp RcppArmadillo lintr
cache_builds
install_package

passed="$cache/lint"
mkdir -p "$passed"
find "$passed" -type f -mtime +30 -delete
tools=$(grep ^PKG_CPPFLAGS src/Makevars && clang-tidy --version && aarch64-linux-gnu-g++ --version &&
  Rscript -e 'print(lapply(c("base", "lintr", "Rcpp", "RcppArmadillo"), packageVersion))')
# The file whose presence says that the first of these has passed, with the others as they are.
stamp() { echo "$passed/$({ echo "$tools" && sha256sum "$@" tools/lint.{sh,R}; } | sha256sum | cut -c1-40)"; }

echo "Makevars, includes, layers, the README's claims and clang-format"
tools/write-makevars.sh - | diff src/Makevars -
tools/check-includes.sh
Rscript tools/check-layers.R
Rscript inst/bench/readme.R --check
find src tests/core \( -name '*.h' -o -name '*.cpp' \) ! -name RcppExports.cpp -exec clang-format --dry-run --Werror {} +
for file in inst/spark/*.janino; do clang-format --assume-filename=Class.java <"$file" | diff "$file" -; done

includes=$(Rscript -e 'cat(paste("-isystem", c(R.home("include"), sapply(c("Rcpp", "RcppArmadillo"), function(p) system.file("include", package = p)))))')
with_r="$includes $(sed -n 's/^PKG_CPPFLAGS = -I\. //p' src/Makevars)"
flags="-std=gnu++17 -Isrc -Wall -Wextra -Wpedantic -Wshadow -Werror"

# A template's body is read only where it is used, which leaves out most of Armadillo and Rcpp.
# shellcheck disable=SC2086
tidy() { clang-tidy --quiet --config-file=.clang-tidy "$1" -- $flags $2 -fno-caret-diagnostics -fdelayed-template-parsing; }

# Some checks see only the main file, so a unit's sources are joined into one. A finding is then
# given the place that it came from.
tidy_unit() {
  local joined=".lib/joined-${1##*/}"
  # shellcheck disable=SC2046
  awk -v places="$joined.places" '{ print; print FILENAME ":" FNR >places }' $(sed -n 's|^#include "\(.*\)"|src/\1|p' "$1") >"$joined"
  tidy "$joined" "$with_r" | awk -F: -v name="${joined##*/}" '
    NR == FNR { place[NR] = $0; next }
    index($1, name) && $2 in place { sub(/^[^:]*:[0-9]*/, place[$2]) }
    { print }' "$joined.places" -
}

# shellcheck disable=SC2086
lint_cpp() {
  case "$1" in
    src/units/*) tidy_unit "$1" ;;
    src/targets/*)
      clang++ $flags -O2 -c "$1" -o /dev/null && aarch64-linux-gnu-g++ $flags -O2 -c "$1" -o /dev/null && tidy "$1" ""
      ;;
    src/*) tidy "$1" "$with_r" ;;
    *) tidy "$1" -DFASTIRLS_WITHOUT_R ;;
  esac
}

lint_r() { Rscript tools/lint.R "$@"; }

# Each line of the input has a file and what else its check depends on. The check runs on those that
# have not passed, some at a time.
check_changed() {
  local inputs record
  while read -ra inputs; do
    record=$(stamp "${inputs[@]}")
    if [ -e "$record" ]; then touch "$record"; else echo "${inputs[0]} $record"; fi
  done | xargs -r -P "$cores" -L "$2" bash -o pipefail -c '
    files=() stamps=()
    while [ "$#" -gt 0 ]; do files+=("$1") stamps+=("$2") && shift 2; done
    "$0" "${files[@]}" && touch "${stamps[@]}"' "$1"
}
export -f tidy tidy_unit lint_cpp lint_r
export flags with_r

status=0
echo "lintr"
find R inst tests tools vignettes \( -name '*.R' -o -name '*.Rmd' \) ! -name RcppExports.R |
  sed 's/$/ .lintr NAMESPACE/' | check_changed lint_r 20 || status=1

echo "clang-tidy, and the kernels with clang and for aarch64"
headers=$(find src tests/core -name '*.h' | LC_ALL=C sort | xargs)
{
  tools/objects.sh | grep -v '^RcppExports' | sed -E 's|[^ ]+|src/&|g'
  find tests/core -name '*.cpp' | sed "s|\$| $headers|"
} | sed 's/$/ .clang-tidy/' | check_changed lint_cpp 1 || status=1
exit "$status"
