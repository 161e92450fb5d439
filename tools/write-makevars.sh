#!/bin/sh
# Rewrites src/Makevars, which must list every object: portable make has no wildcards.
# With the argument -, prints it instead.
set -eu
cd "$(dirname "$0")/../src"
[ "${1:-}" = - ] || exec >Makevars
{
  cat <<'HEAD'
# Written by tools/write-makevars.sh.
CXX_STD = CXX17
PKG_CPPFLAGS = -I. -DARMA_64BIT_WORD=1 -DARMA_DONT_USE_OPENMP -DARMA_USE_CURRENT -DRCPP_NO_MODULES
PKG_CXXFLAGS = -pthread $(CXX_VISIBILITY)
PKG_LIBS = -pthread $(LAPACK_LIBS) $(BLAS_LIBS) $(FLIBS)

HEAD
  printf 'OBJECTS ='
  find . -name '*.cpp' | LC_ALL=C sort | sed 's|^\./||; s|\.cpp$|.o|' | while read -r object; do
    printf ' \\\n  %s' "$object"
  done
  printf '\n\nHEADERS ='
  find . -name '*.h' | LC_ALL=C sort | sed 's|^\./||' | while read -r header; do
    printf ' \\\n  %s' "$header"
  done
  printf '\n\nall: $(SHLIB)\n\n$(OBJECTS): $(HEADERS)\n'
}
