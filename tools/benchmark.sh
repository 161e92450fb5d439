#!/usr/bin/env bash
# Installs the package and CRAN's current versions of its peers, and runs the benchmark, which
# rewrites inst/bench/results.csv and the README's claims. glum needs micromamba. The whole takes about 90 minutes,
# 16 GB of memory and 12 GB of disk.
#
#   tools/benchmark.sh [section ...]
#
# The section on Spark runs only on current R, where tools/current-r.sh has installed it:
#
#   tools/current-r.sh with-spark Rscript inst/bench/run.R spark
set -euo pipefail
source "$(dirname "$0")/setup.sh"

install_package
apt_install libarmadillo-dev
need_r_packages AER ggplot2 sandwich data.table MASS Matrix car emmeans effects performance mgcv statmod nnet ordinal pscl tweedie BH bigmemory \
  survey survival geepack lme4 glmmTMB
peers="$root/.lib/peers"
mkdir -p "$peers"
export R_LIBS="$peers:$R_LIBS"
packages peers "$peers" Rcpp RcppEigen fastglm parglm speedglm fixest glm2 biglm brglm2 glmnet glmmML

# OpenBLAS is only unpacked, since installing it would change the BLAS of every R on the machine.
if [ -z "${FASTIRLS_BENCH_OPENBLAS:-}" ] && has_apt; then
  if [ ! -d "$root/.lib/openblas" ]; then
    update_apt
    (cd "$root/.lib" && apt-get download -qq libopenblas0-pthread && dpkg -x libopenblas0-pthread*.deb openblas)
  fi
  FASTIRLS_BENCH_OPENBLAS=$(dirname "$(find "$root/.lib/openblas" -name libblas.so.3)")
  export FASTIRLS_BENCH_OPENBLAS
fi

# glum is a Python package, which has an environment of its own.
if [ -z "${FASTIRLS_BENCH_GLUM:-}" ] && command -v micromamba >/dev/null; then
  export FASTIRLS_BENCH_GLUM="$cache/glum/env/bin/python"
  [ -x "$FASTIRLS_BENCH_GLUM" ] || MAMBA_ROOT_PREFIX="$cache/glum/mamba" \
    micromamba create -qy -p "$cache/glum/env" --override-channels -c conda-forge glum
fi

Rscript "$root/inst/bench/run.R" "$@"
