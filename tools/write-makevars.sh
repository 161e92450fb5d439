#!/bin/sh
# Rewrites src/Makevars, which must list every object and what it includes: portable make has no
# wildcards, and R reads the objects from the file itself. With `-`, prints it instead.
set -eu
cd "$(dirname "$0")/.."
[ "${1:-}" = - ] || exec >src/Makevars
objects=$(tools/objects.sh | sed 's/\.cpp/.o:/')

wrapped() { fold -s -w 96 | sed '2,$s/^/  /; $!s/$/\\/'; }

cat <<'HEAD'
# Written by tools/write-makevars.sh.
CXX_STD = CXX17
# Rcpp is as in <Rcpp/Lightest>, for RcppExports.cpp too, but errors keep their C++ classes.
PKG_CPPFLAGS = -I. -DARMA_64BIT_WORD=1 -DARMA_DONT_USE_OPENMP -DARMA_USE_CURRENT -DRCPP_NO_MODULES -DRCPP_NO_SUGAR
PKG_CXXFLAGS = -pthread $(CXX_VISIBILITY)
PKG_LIBS = -pthread $(LAPACK_LIBS) $(BLAS_LIBS) $(FLIBS)

HEAD
echo "OBJECTS = $(echo "$objects" | cut -d: -f1 | paste -sd' ' -)" | wrapped
printf '\nall: $(SHLIB)\n\n'
echo "$objects" | grep ': ' | while read -r rule; do echo "$rule" | wrapped; done
