#!/bin/sh
# Fails if a file in a folder of src/ includes one from its own line of this list or a later one,
# but for its own folder; if anything but base/armadillo.h and the bindings knows R; or if
# Armadillo, which is slow to compile, reaches an object that is meant to do without it.
set -eu
cd "$(dirname "$0")/../src"
layers='base
simd text
design family
algebra targets
effects penalty
passes
irls
models steps
safeguards paths
many mixed
bindings'

if ../tools/objects.sh | grep base/armadillo.h | grep -vE '^units/(estimators|many|mixed|model_bindings|paths|solvers)\.' | cut -d' ' -f1 | grep .; then
  echo "includes Armadillo: move what needs it to a unit that has it already." >&2
  exit 1
fi

grep -E '^#include' -- */*.h */*.cpp | grep -v '^units/' | LAYERS=$layers awk -F'[:"<>]' '
  BEGIN {
    lines = split(ENVIRON["LAYERS"], line, "\n")
    for (i = 1; i <= lines; i++) for (j = split(line[i], name, " "); j > 0; j--) level[name[j]] = i
  }
  { split($1, from, "/"); split($3, to, "/") }
  !(from[1] in level) { print $1 ": its folder is in no layer"; bad = 1; next }
  /"/ && to[1] != from[1] && !(to[1] in level && level[to[1]] < level[from[1]] && (to[1] != "targets" || from[1] == "bindings")) ||
    /<R/ && $1 != "base/armadillo.h" && from[1] != "bindings" { print $1 " may not include " $3; bad = 1 }
  END { exit bad }'
