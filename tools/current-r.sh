#!/usr/bin/env bash
# Runs the tests on current R: Debian 13, with R 4.5, GCC 14 and Open MPI 5, in a folder made by
# debootstrap. There it also runs the tests with reporting packages, and R CMD check --as-cran.
# It needs root, or sudo without a password, on Debian or Ubuntu.
#
#   tools/current-r.sh [step ...]   of tests, reporting and check; by default all three
#   tools/current-r.sh -- command   runs a command there instead, in a copy of the checkout
#
# The folder, FASTIRLS_CURRENT_R or /var/tmp/fastirls-debian-13, takes 4 GB and is kept for next time.
set -euo pipefail
source "$(dirname "$0")/setup.sh"
has_apt || { echo "This needs root and apt." >&2; exit 1; }
folder=${FASTIRLS_CURRENT_R:-/var/tmp/fastirls-debian-13}

# Runs a command in the folder. Its mounts and its processes end with it. Unless the first argument
# is --online, its network has only loopback. A shell starts background jobs deaf to interrupts,
# which R 4.5 then stays, so that is undone for the tests that send one.
inside() {
  local network=(--net)
  if [ "$1" = --online ]; then network=() && shift; fi
  # shellcheck disable=SC2016
  as_root unshare --mount --pid --fork --kill-child "${network[@]}" bash -ec '
    [ "$2" = 0 ] || ip link set lo up
    mount -t proc proc "$1/proc"
    mount --rbind /dev "$1/dev"
    mount --rbind /sys "$1/sys"
    exec chroot "$1" env -i --default-signal=INT -C /checkout \
      PATH=/usr/sbin:/usr/bin HOME=/root LANG=C.UTF-8 TZ=UTC \
      DEBIAN_FRONTEND=noninteractive MAKEFLAGS="$3" "${@:4}"
  ' - "$folder" "${#network[@]}" "$MAKEFLAGS" "$@"
}

make_folder() {
  need_r
  apt_install debootstrap iproute2 rsync
  if [ ! -e "$folder/.made" ]; then
    echo "Making Debian 13 in $folder" >&2
    as_root debootstrap --variant=minbase trixie "$folder" >/dev/null
    # Installing a server must not start it.
    printf '#!/bin/sh\nexit 101\n' | as_root install -m 755 /dev/stdin "$folder/usr/sbin/policy-rc.d"
    as_root touch "$folder/.made"
  fi
  as_root cp -L /etc/resolv.conf /etc/hosts "$folder/etc/"
  # By content, so that what is unchanged is not compiled again.
  as_root rsync -rlp --checksum --delete --exclude={.git,.lib,'*.o','*.so'} "$root/" "$folder/checkout/"
}

apt_inside() { inside --online bash -ec 'source tools/setup.sh && apt_install "$@"' - "$@"; }

# Built packages come from Debian. The others are downloaded out here, since CRAN may be out of
# reach in there.
install_tools() {
  apt_inside r-base-dev postgresql openmpi-bin libopenmpi-dev pandoc qpdf tidy ccache procps \
    libarmadillo-dev doctest-dev
  local wanted sources
  wanted="Rcpp RcppArmadillo $(packages suggested) $(packages reporting)"
  # shellcheck disable=SC2086
  [ -n "$(inside Rscript tools/packages.R missing $wanted)" ] || return 0
  sources=$(mktemp -d)
  from_cran() {
    inside Rscript -e 'write.csv(installed.packages(), stdout())' >"$sources/installed.csv"
    # shellcheck disable=SC2086
    Rscript "$root/tools/download-sources.R" "$sources" "$1" $wanted
  }
  # shellcheck disable=SC2046
  apt_inside $(from_cran list | tr '[:upper:]' '[:lower:]' | sed 's/^/r-cran-/')
  from_cran download
  as_root rsync -r --delete "$sources/" "$folder/var/tmp/sources/"
  rm -rf "$sources"
  inside env MAKEFLAGS="$MAKEFLAGS CXXFLAGS=-O0 CXX17FLAGS=-O0" Rscript -e '
    wanted <- rownames(available.packages("file:///var/tmp/sources"))
    message("Installing from CRAN: ", toString(wanted))
    install.packages(wanted, contriburl = "file:///var/tmp/sources", Ncpus = 2, quiet = TRUE)'
}

make_folder
install_tools
if [ "${1:-}" = -- ]; then
  inside env R_LIBS=/checkout/.lib/r "${@:2}"
  exit
fi

[ "$#" -gt 0 ] || set -- tests reporting check
status=0
for step in "$@"; do
  case "$step" in
    tests) inside tools/test.sh ;;
    reporting) inside env FASTIRLS_TEST_FOLDER=reporting tools/test.sh ;;
    check) inside tools/check-as-cran.sh ;;
    *) echo "The steps are tests, reporting and check." >&2 && false ;;
  esac || status=1
done
exit "$status"
