#!/usr/bin/env bash
# Runs R CMD check --as-cran, which must have nothing to say, and then the tests that are skipped on
# CRAN. It ends with the count of all the tests.
#
#   tools/check-as-cran.sh [tarball]
set -euo pipefail
source "$(dirname "$0")/setup.sh"

need_test_tools
enter_check_folder "${1:-}"

# The checks that need a network are off, and the repository is an empty one. The manual needs LaTeX.
mkdir -p src/contrib
touch src/contrib/PACKAGES
echo "options(repos = c(CRAN = 'file://$work'))" >Rprofile
# The flags that R itself was built with are not the package's.
known=$(R CMD config CXX17FLAGS)
status=0
R_PROFILE_USER="$work/Rprofile" _R_CHECK_CRAN_INCOMING_REMOTE_=false _R_CHECK_SYSTEM_CLOCK_=false \
  _R_CHECK_COMPILATION_FLAGS_KNOWN_="$known" R CMD check --as-cran --no-manual fastirls_*.tar.gz || status=1
expect_clean_check '^Maintainer: [^\n]*$' || status=1
cat fastirls.Rcheck/tests/*.fail 2>/dev/null || true
R_LIBS="$work/fastirls.Rcheck:$R_LIBS" run_tests testthat "$work/fastirls.Rcheck/tests/results.rds"
exit "$status"
