#!/usr/bin/env bash
# Checks the style of the R and C++ code, and compiles the C++ with warnings as errors.
set -euo pipefail
source "$(dirname "$0")/setup.sh"
cd "$root"

need_r
apt_install clang clang-format clang-tidy g++-aarch64-linux-gnu libarmadillo-dev doctest-dev
need_r_packages Rcpp RcppArmadillo lintr
[ -d "$library/fastirls" ] || install_package

sources=$(find src -name '*.cpp' ! -name RcppExports.cpp | sort)
includes=$(Rscript -e 'cat(paste("-isystem", c(R.home("include"), sapply(c("Rcpp", "RcppArmadillo"), function(p) system.file("include", package = p)))))')
flags="-std=gnu++17 -Isrc $includes $(sed -n 's/^PKG_CPPFLAGS = -I\. //p' src/Makevars)"
tests=$(find tests/core -name '*.cpp' | sort)
plain="-std=c++17 -Isrc -DFASTIRLS_WITHOUT_R"
strict="-Wall -Wextra -Wpedantic -Wshadow -Werror"
# shellcheck disable=SC2086
for_each() { printf '%s\n' $1 | xargs -P "$cores" -I{} sh -c "$2"; }

echo "lintr"
Rscript -e 'invisible(loadNamespace("fastirls")); found <- lintr::lint_dir(); print(found); quit(status = length(found) > 0)'

echo "Makevars"
for file in Makevars Makevars.win; do tools/write-makevars.sh "$file" | diff "src/$file" -; done

echo "includes"
tools/check-includes.sh

echo "clang-format"
# shellcheck disable=SC2046,SC2086
clang-format --dry-run --Werror $sources $tests $(find src tests/core -name '*.h')

echo "g++, warnings as errors"
for_each "$sources" "g++ $flags $strict -O1 -c {} -o /dev/null"

echo "the kernels with clang, and for aarch64"
kernels=$(find src/targets -name '*.cpp')
for_each "$kernels" "clang++ $flags $strict -O2 -c {} -o /dev/null"
for_each "$kernels" "aarch64-linux-gnu-g++ -std=gnu++17 -Isrc $strict -O2 -c {} -o /dev/null"

echo "clang-tidy"
# A template's body is read only where it is used, which leaves out most of Armadillo and Rcpp.
tidy="$strict -fno-caret-diagnostics -fdelayed-template-parsing"
for_each "$sources" "clang-tidy --quiet {} -- $flags $tidy"
for_each "$tests" "clang-tidy --quiet {} -- $plain $tidy"
