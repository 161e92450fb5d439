#!/usr/bin/env bash
# Tests the package on current R, from conda-forge, with the optional packages. It needs Linux and
# micromamba, and keeps several GB in the cache of tools/setup.sh.
#
#   tools/current-r.sh setup             only installs R and the packages
#   tools/current-r.sh optional          runs tests/optional
#   tools/current-r.sh spark [pattern]   installs Spark and Java, and runs tests/spark
#   tools/current-r.sh with-spark command   runs a command with them too
#   tools/current-r.sh core              runs tests/core, with this R's compiler and Armadillo
#   tools/current-r.sh test [pattern]    runs tests/testthat
#   tools/current-r.sh check [tarball]   runs tools/check-as-cran.sh, and so those tests too
#   tools/current-r.sh -- command        runs a command with that R and those packages
set -euo pipefail
source "$(dirname "$0")/setup.sh"

# conda-forge has built no packages for the current version, and compiling them all would take hours.
# So it borrows those of the previous one. CRAN supplies the few that call something which R has
# since withdrawn, and those that conda-forge lacks.
current=4.6
previous=4.5
unbuilt='adbcdrivermanager adbcsqlite brglm2 grpreg nanoarrow RPostgreSQL sparklyr tidypredict tweedie'
home="$cache/conda-$current"

create() {
  MAMBA_ROOT_PREFIX="$home/mamba" micromamba create -y -p "$home/$1" --override-channels \
    -c conda-forge "${@:2}" >"$home/log" 2>&1 || { cat "$home/log" >&2 && exit 1; }
}

symbols() { nm -D --format=just-symbols "$@" | LC_ALL=C sort -u; }

# Links the previous version's packages into one library, and lists those that cannot be borrowed.
borrow_packages() {
  local withdrawn package name object
  withdrawn=$(LC_ALL=C comm -23 <(symbols --defined-only "$home/previous/lib/R/lib/libR.so") \
    <(symbols --defined-only "$home/current/lib/R/lib/libR.so"))
  rm -rf "$home/borrowed"
  mkdir "$home/borrowed"
  for package in "$home"/previous/lib/R/library/*; do
    name=${package##*/} object="$package/libs/*.so"
    [ ! -e "$home/current/lib/R/library/$name" ] || continue
    # shellcheck disable=SC2086
    if compgen -G "$object" >/dev/null && grep -qxFf <(echo "$withdrawn") <(symbols --undefined-only $object); then
      echo "$name"
    else
      ln -s "$package" "$home/borrowed/$name"
    fi
  done
}

set_up() {
  command -v micromamba >/dev/null || { echo "This needs micromamba." >&2 && exit 1; }
  apt_install postgresql openmpi-bin libopenmpi-dev ccache qpdf tidy iproute2 zip libarmadillo-dev doctest-dev
  # Checkouts that share the cache take turns.
  mkdir -p "$home"
  exec 9>"$home/lock"
  flock -w 3600 9
  [ -x "$home/current/bin/R" ] || create current "r-base=$current" libpq zlib
  local wanted built name
  wanted="Rcpp RcppArmadillo nleqslv config httr uuid xml2 $(packages suggested) $(packages optional)"
  for name in $wanted; do
    name=${name%%(*}
    [[ " $unbuilt " == *" $name "* || -e "$home/current/lib/R/library/$name" ]] || built+=" r-${name,,}"
  done
  if [ "$built" != "$(cat "$home/built" 2>/dev/null)" ]; then
    echo "Installing R $current and its packages in $home" >&2
    # shellcheck disable=SC2086
    create previous "r-base=$previous" $built
    borrow_packages >"$home/rebuilt"
    echo "$built" >"$home/built"
  fi
  need_r
  mkdir -p "$dependencies"
  # These packages are only tested with, so they need not be fast.
  printf '%s += -O0 -g0\n' {C,CXX,CXX17,CXX20}FLAGS >"$home/Makevars"
  # shellcheck disable=SC2046,SC2086
  R_MAKEVARS_USER="$home/Makevars" packages install "$dependencies" $(cat "$home/rebuilt") $wanted
  # shellcheck disable=SC2086
  [ -z "$(packages missing $wanted)" ]
  exec 9>&-
}

# conda-forge's pyspark holds all of Spark, and needs no Python for our use of it.
with_spark() {
  cache_builds
  install_package
  local version=${FASTIRLS_SPARK:-4.1} scala
  if [ ! -e "$home/spark-$version/complete" ]; then
    echo "Installing Spark $version in $home" >&2
    create "spark-$version" --no-deps "pyspark=$version"
    touch "$home/spark-$version/complete"
  fi
  command -v java >/dev/null || apt_install default-jre-headless
  SPARK_HOME=$(find "$home/spark-$version" -path '*/pyspark/jars' -printf %h -quit)
  scala=$(find "$SPARK_HOME/jars" -name 'spark-core_*' -printf %f | sed -E 's/.*_([0-9.]+)-.*/\1/')
  export SPARK_HOME SPARK_SCALA_VERSION=$scala SPARK_LOCAL_IP=127.0.0.1 SPARK_LOCAL_HOSTNAME=localhost
  offline "$@"
}

# Open MPI 5 keeps to loopback only where there is no other interface. Spark is kept there too.
offline() {
  local as=()
  [ "$(id -u)" -eq 0 ] || as=(--map-current-user --keep-caps)
  unshare --net "${as[@]}" sh -ec 'ip link set lo up; exec "$@"' - "$@"
}

export PATH="$home/current/bin:$home/previous/bin:$PATH:/usr/sbin" R_LIBS="$home/borrowed"
export R_LIBS_USER=NULL R_LIBS_SITE=NULL R_ZIPCMD=zip OPENBLAS_NUM_THREADS=1 TZ="${TZ:-UTC}"
set_up
case "${1:-}" in
  setup) ;;
  optional)
    cache_builds
    install_package
    run_tests optional "${@:2}"
    ;;
  spark) with_spark Rscript "$root/tools/run-tests.R" "$root/tests/spark" "${@:2}" ;;
  with-spark) with_spark "${@:2}" ;;
  core)
    mkdir -p "$home/include"
    ln -sfn /usr/include/doctest "$home/include/doctest"
    CXX=$(R CMD config CXX17 | cut -d' ' -f1) LDLIBS="-L$home/current/lib -Wl,-rpath,$home/current/lib -llapack -lblas" \
      CPPFLAGS="-isystem $home/include -isystem $home/borrowed/RcppArmadillo/include" "$root/tools/test-core.sh"
    ;;
  test) offline "$root/tools/test.sh" "${2:-.}" ;;
  check) offline "$root/tools/check-as-cran.sh" "${@:2}" ;;
  --) "${@:2}" ;;
  *) sed -n '5,12s/^# *//p' "$0" >&2 && exit 1 ;;
esac
