# Sourced by the other scripts: installs what they need, as root or not.
#
# On Debian and Ubuntu with root (or sudo without a password), system tools and built R packages
# come from apt. Whatever R packages are still missing then come from CRAN, into .lib/.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
library="$root/.lib/r"
mkdir -p "$library"
export R_LIBS="$library${R_LIBS:+:$R_LIBS}"
cores=$(getconf _NPROCESSORS_ONLN 2>/dev/null || echo 2)
export MAKEFLAGS="${MAKEFLAGS:--j$cores}"

as_root() { if [ "$(id -u)" -eq 0 ]; then "$@"; else sudo -n "$@"; fi; }

has_apt() { command -v apt-get >/dev/null && as_root true 2>/dev/null; }

# Scripts that run side by side take turns.
apt_get() { as_root flock -w 1800 /var/lib/apt env DEBIAN_FRONTEND=noninteractive apt-get "$@"; }

update_apt() {
  if [ -z "${apt_updated:-}" ]; then apt_get update -qq >&2; fi
  apt_updated=1
}

# Installs those of the named Debian packages that are missing and that apt has.
apt_install() {
  has_apt || return 0
  local missing=() known=() name
  for name in "$@"; do
    dpkg-query -W -f '${Status}' "$name" 2>/dev/null | grep -q 'ok installed' || missing+=("$name")
  done
  [ "${#missing[@]}" -gt 0 ] || return 0
  update_apt
  for name in "${missing[@]}"; do
    if apt-cache show "$name" 2>/dev/null | grep '^Package:' >/dev/null; then known+=("$name"); fi
  done
  [ "${#known[@]}" -gt 0 ] || return 0
  echo "Installing ${known[*]}" >&2
  apt_get install -y -qq --no-install-recommends "${known[@]}" >/dev/null
}

need_r() {
  if ! command -v Rscript >/dev/null || ! command -v make >/dev/null; then apt_install r-base-dev; fi
  if ! command -v Rscript >/dev/null; then
    echo "R 4.1 or later and a C++ compiler are needed, and without root this script cannot install them." >&2
    exit 1
  fi
}

packages() { Rscript "$root/tools/packages.R" "$@"; }

need_r_packages() {
  local missing
  missing=$(packages missing "$@")
  [ -n "$missing" ] || return 0
  # shellcheck disable=SC2046,SC2086
  apt_install $(printf 'r-cran-%s\n' $missing | tr '[:upper:]' '[:lower:]')
  packages install "$@"
}

# Installs the checkout into the given library, or else the scripts' own.
install_package() {
  need_r
  need_r_packages Rcpp RcppArmadillo
  echo "Building fastirls" >&2
  if ! R CMD INSTALL --library="${1:-$library}" "$root" >"$root/.lib/install.log" 2>&1; then
    cat "$root/.lib/install.log" >&2
    exit 1
  fi
}

has_postgres() { command -v initdb >/dev/null || ls /usr/lib/postgresql/*/bin/initdb >/dev/null 2>&1; }

# Everything that the tests use. The database server and MPI can only be installed as root.
need_test_tools() {
  need_r
  has_postgres || apt_install postgresql
  apt_install openmpi-bin libopenmpi-dev
  local left_out=(none)
  has_postgres || left_out+=(RPostgreSQL)
  command -v mpirun >/dev/null || left_out+=(Rmpi)
  # shellcheck disable=SC2046
  need_r_packages $(packages suggested "${left_out[@]}")
}

# Makes R compile through ccache, so that the checks reuse what the tests built. Debugging symbols
# would only slow the compiler, and make the package's size a NOTE.
cache_builds() {
  apt_install ccache
  {
    echo "-include $HOME/.R/Makevars"
    echo 'CXX17FLAGS += -g0'
    if command -v ccache >/dev/null; then echo 'CXX17 := ccache $(CXX17)'; fi
  } >"$root/.lib/Makevars"
  export R_MAKEVARS_USER="$root/.lib/Makevars" CCACHE_DIR="$root/.lib/ccache"
}

# Fails if the check in this folder had anything to say, but for a NOTE that matches the pattern.
expect_clean_check() {
  local said
  said=$(Rscript -e 'found <- tools::check_packages_in_dir_details(logs = "fastirls.Rcheck/00check.log")' \
    -e 'allowed <- found$Status == "NOTE" & grepl(commandArgs(TRUE), found$Output, perl = TRUE)' \
    -e 'print(found[!allowed & !found$Status %in% c("OK", "INFO", "Note_to_CRAN_maintainers"), ])' "$1")
  [ -z "$said" ] || { printf 'R CMD check had something to say.\n%s\n' "$said" >&2 && return 1; }
}
