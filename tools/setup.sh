# Sourced by the other scripts: installs what they need, as root or not.
#
# On Debian and Ubuntu with root (or sudo without a password), system tools and built R packages
# come from apt. Whatever R packages are still missing then come from CRAN. Those, and the
# compiler's cache, are kept for all checkouts in FASTIRLS_CACHE, or else in ~/.cache/fastirls.
# What is built from this checkout goes into .lib/.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
cache=${FASTIRLS_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/fastirls}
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
  local missing=() known name
  for name in "$@"; do
    dpkg-query -W -f '${Status}' "$name" 2>/dev/null | grep -q 'ok installed' || missing+=("$name")
  done
  [ "${#missing[@]}" -gt 0 ] || return 0
  update_apt
  known=$(apt-cache show "${missing[@]}" 2>/dev/null | sed -n 's/^Package: //p' | sort -u | xargs) || true
  [ -n "$known" ] || return 0
  echo "Installing $known" >&2
  # shellcheck disable=SC2086
  apt_get install -y -qq --no-install-recommends $known >/dev/null
}

# Installs R if need be, and gives each version of it two libraries: `library` for this checkout's
# package, and `dependencies` for those from CRAN.
need_r() {
  [ -z "${library:-}" ] || return 0
  if ! command -v Rscript >/dev/null || ! command -v make >/dev/null; then apt_install r-base-dev; fi
  if ! command -v Rscript >/dev/null; then
    echo "R 4.1 or later and a C++ compiler are needed, and without root this script cannot install them." >&2
    exit 1
  fi
  r_name=$(Rscript -e 'cat("r-", format(getRversion()[, 1:2]), sep = "")')
  library="$root/.lib/$r_name"
  dependencies="$cache/$r_name"
  mkdir -p "$library"
  export R_LIBS="$library:$dependencies${R_LIBS:+:$R_LIBS}"
}

packages() { Rscript "$root/tools/packages.R" "$@"; }

need_r_packages() {
  need_r
  local missing
  missing=$(packages missing "$@")
  [ -n "$missing" ] || return 0
  # shellcheck disable=SC2046,SC2086
  apt_install $(printf 'r-cran-%s\n' $missing | tr '[:upper:]' '[:lower:]')
  mkdir -p "$dependencies"
  packages install "$dependencies" "$@"
}

# Makes R compile through tools/compile.sh, so that no build repeats another. Debugging symbols
# would only slow the compiler, and make the package's size a NOTE.
cache_builds() {
  apt_install ccache
  mkdir -p "$root/.lib"
  export R_MAKEVARS_USER="$root/.lib/Makevars" CCACHE_DIR="$cache/ccache" CCACHE_MAXSIZE=2G
  printf '%s\n' "-include $HOME/.R/Makevars" 'CXX17FLAGS += -g0' \
    "CXX17 := '$root/tools/compile.sh' \$(CXX17)" >"$R_MAKEVARS_USER.$$"
  mv "$R_MAKEVARS_USER.$$" "$R_MAKEVARS_USER"
}

# copy_checkout FOLDER PART...
copy_checkout() { tar -C "$root" -cf - --exclude={.git,.lib,'*.o','*.so'} "${@:2}" | tar -C "$1" -xf -; }

# Installs the checkout, unless that has been done as it is now. Each version of R builds a copy of
# its own, whose files keep their times, so that only what has changed is compiled again.
install_package() {
  need_r_packages Rcpp RcppArmadillo nlme
  local copy="$root/.lib/$r_name-source" parts=(.Rinstignore DESCRIPTION NAMESPACE NEWS.md R inst man src) sum
  sum=$(cd "$root" && find "${parts[@]}" -type f -exec cksum {} + | sort | cksum)
  [ "$sum" != "$(cat "$library/fastirls/.checksum" 2>/dev/null)" ] || return 0
  echo "Building fastirls" >&2
  mkdir -p "$copy"
  find "$copy" -type f ! -name '*.o' -delete
  copy_checkout "$copy" "${parts[@]}"
  if ! R CMD INSTALL --library="$library" "$copy" >"$copy.log" 2>&1; then
    cat "$copy.log" >&2
    exit 1
  fi
  echo "$sum" >"$library/fastirls/.checksum"
}

# Into the working directory. R CMD build would copy all of .lib/, in which other scripts may be busy.
build_tarball() {
  need_r
  cache_builds
  mkdir source
  copy_checkout source .
  R CMD build source
}

has_postgres() { command -v initdb >/dev/null || ls /usr/lib/postgresql/*/bin/initdb >/dev/null 2>&1; }

# Everything that tests/testthat uses. The database server and MPI can only be installed as root.
need_test_tools() {
  need_r
  has_postgres || apt_install postgresql
  apt_install openmpi-bin libopenmpi-dev
  local left_out=(sparklyr)
  has_postgres || left_out+=(RPostgreSQL)
  command -v mpirun >/dev/null || left_out+=(Rmpi)
  # shellcheck disable=SC2046
  need_r_packages Rcpp RcppArmadillo $(packages suggested "${left_out[@]}")
}

# Where all the tools can be had, a test that lacks one fails instead of being skipped.
wants_all_tests() { [ -n "${CI:-}" ] || has_apt; }

# Runs a command beside a PostgreSQL server.
with_test_tools() {
  local run=("$@")
  if has_postgres; then run=("$root/tools/with-postgres.sh" "$@"); fi
  if wants_all_tests; then run=(env FASTIRLS_FULL_TESTS=true "${run[@]}"); fi
  "${run[@]}"
}

# run_tests FOLDER [PATTERN]
run_tests() { NOT_CRAN=true with_test_tools Rscript "$root/tools/run-tests.R" "$root/tests/$1" "${@:2}"; }

# Passes on the output of some runs of tests, with their counts added up at the end. Each of the
# given number of runs that has no count adds a failure.
add_counts() {
  awk -v runs="$1" '/^[0-9]+ passed, [0-9]+ failed, [0-9]+ skipped$/ { runs--; p += $1; f += $3; s += $5; next }
    { print; fflush() }
    END { printf "%d passed, %d failed, %d skipped\n", p, f + runs, s; exit f + runs != 0 }'
}

# Moves to a temporary folder, `work`, with the given tarball or else one of the checkout.
enter_check_folder() {
  work=$(mktemp -d)
  trap 'rm -rf "$work"' EXIT
  cache_builds
  if [[ $1 == *.tar.gz ]]; then cp "$1" "$work"; fi
  cd "$work"
  [[ $1 == *.tar.gz ]] || build_tarball
}

# Fails if the check in this folder had anything to say, but for a NOTE that matches the pattern.
expect_clean_check() {
  local said
  said=$(Rscript -e 'found <- tools::check_packages_in_dir_details(logs = "fastirls.Rcheck/00check.log")' \
    -e 'allowed <- found$Status == "NOTE" & grepl(commandArgs(TRUE), found$Output, perl = TRUE)' \
    -e 'print(found[!allowed & !found$Status %in% c("OK", "INFO", "Note_to_CRAN_maintainers"), ])' "$1")
  [ -z "$said" ] || { printf 'R CMD check had something to say.\n%s\n' "$said" >&2 && return 1; }
}
