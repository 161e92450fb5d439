#!/bin/sh
# Rewrites src/Makevars and src/Makevars.win, which must list every object: portable make has no
# wildcards, and R reads that list from the file itself. With the name of one, prints it instead.
set -eu
cd "$(dirname "$0")/../src"

Makevars() {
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

for_windows() {
  Makevars
  cat <<'TAIL'

# AVX is safe only if the assembler takes this option (binutils 2.38 on): see targets/target.h.
UNALIGNED = -Wa,-muse-unaligned-vector-move
AVX_FLAGS = $(shell echo 'int x;' | $(CXX) $(UNALIGNED) -x c++ -c - -o probe$$$$.o 2>/dev/null && \
  echo $(UNALIGNED) -DFASTIRLS_UNALIGNED_MOVES; rm -f probe$$$$.o)
PKG_CXXFLAGS += $(AVX_FLAGS)
TAIL
}

case "${1:-}" in
  Makevars) Makevars ;;
  Makevars.win) for_windows ;;
  *) Makevars >Makevars && for_windows >Makevars.win ;;
esac
