#!/usr/bin/env bash
# Runs R CMD check, which must have nothing to say. Then fits a model outside the checkout, with the
# package as the tarball and as remotes::install_git() install it.
#
#   tools/check.sh [tarball] [options of R CMD check]
set -euo pipefail
source "$(dirname "$0")/setup.sh"

need_test_tools
apt_install pandoc qpdf git
need_r_packages remotes
enter_check_folder "${1:-}"
[[ ${1:-} != *.tar.gz ]] || shift

# Current R gives the installed size as information. Older versions make a NOTE of more than 5 MB,
# which the kernels for three instruction sets and the vignettes come to.
_R_CHECK_FORCE_SUGGESTS_=false _R_CHECK_PKG_SIZES_THRESHOLD_=8 R CMD check --no-manual "$@" fastirls_*.tar.gz
# sparklyr and the packages under Enhances are installed only by tools/current-r.sh.
expect_clean_check '^(Package suggested but not available for checking: .sparklyr.\s*)?Packages? which this enhances but not available[^\n]*(\n  [^\n]*)*$'

fit_from() {
  Rscript -e 'library(fastirls, lib.loc = commandArgs(TRUE))' \
    -e 'stopifnot(all.equal(coef(fastglm(am ~ wt, binomial, mtcars)), coef(glm(am ~ wt, binomial, mtcars))))' "$1"
  echo "Installed $2, it fits a model."
}
fit_from "$work/fastirls.Rcheck" "from the tarball"
mkdir from-git
git clone -q "$root" repository
Rscript -e 'remotes::install_git(paste0("file://", normalizePath("repository")), lib = "from-git", git = "external", dependencies = FALSE, quiet = TRUE)'
fit_from "$work/from-git" "from git"
