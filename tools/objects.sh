#!/bin/sh
# Prints a line for each object of the package: its source, and then all the files of src/ that this
# includes, directly or not. A source that a file of src/units/ includes has no object of its own.
set -eu
cd "$(dirname "$0")/../src"

# The units come first, so that a parallel build starts with its longest jobs.
# shellcheck disable=SC2046
awk -F'"' '
  function visit(file,   names, count, k) {
    count = split(includes[file], names, " ")
    for (k = 1; k <= count; k++) {
      if (names[k] in seen) continue
      seen[names[k]] = 1
      printf " %s", names[k]
      visit(names[k])
    }
  }
  FNR == 1 && FILENAME ~ /\.cpp$/ { sources[++total] = FILENAME }
  /^#include "/ { includes[FILENAME] = includes[FILENAME] " " $2; included[$2] = 1 }
  END {
    for (i = 1; i <= total; i++) {
      if (sources[i] in included) continue
      split("", seen)
      printf "%s", sources[i]
      visit(sources[i])
      print ""
    }
  }' $(LC_ALL=C ls units/*.cpp) $(find . -path ./units -prune -o \( -name '*.cpp' -o -name '*.h' \) -print | cut -c3- | LC_ALL=C sort)
