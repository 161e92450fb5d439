#!/usr/bin/env bash
# Runs R CMD check --as-cran, which must have nothing to say.
set -euo pipefail
source "$(dirname "$0")/setup.sh"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
cache_builds

R CMD build "$root"
# The checks that need a network are off, and the repository is an empty one. The manual needs LaTeX.
mkdir -p src/contrib
touch src/contrib/PACKAGES
echo "options(repos = c(CRAN = 'file://$work'))" >Rprofile
env -u R_LIBS R_PROFILE_USER="$work/Rprofile" _R_CHECK_CRAN_INCOMING_REMOTE_=false \
  _R_CHECK_SYSTEM_CLOCK_=false R CMD check --as-cran --no-manual "$@" fastirls_*.tar.gz
expect_clean_check '^Maintainer: [^\n]*$'
