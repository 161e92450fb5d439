#!/usr/bin/env bash
# Runs a compiler, through ccache if there is one. With FASTIRLS_STRICT set, a warning about this
# project's own code is an error.
#
#   tools/compile.sh compiler argument ...
set -euo pipefail

command=("$@")
if [ -n "${FASTIRLS_STRICT:-}" ] && [[ " $* " == *" -c "* && " $* " != *" RcppExports.cpp "* ]]; then
  command+=(-Wall -Wextra -Wpedantic -Wshadow -Werror)
  for argument in "$@"; do
    if [[ $argument == -I/* ]]; then command+=(-isystem "${argument#-I}"); fi
  done
fi
if command -v ccache >/dev/null; then exec ccache "${command[@]}"; fi
exec "${command[@]}"
