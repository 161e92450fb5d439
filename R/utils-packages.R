# Which optional packages are installed, and in what versions.

need_package <- function(package, purpose, least = NULL) {
  is_too_old <- function() !is.null(least) && package_version(getNamespaceVersion(package)) < least
  if (!requireNamespace(package, quietly = TRUE) || is_too_old()) {
    abort_input(
      purpose, " needs the package ", package, if (!is.null(least)) paste("", least, "or later"),
      ": install.packages(\"", package, "\")."
    )
  }
}

# lme4 has changed some names and orders of its results. Ours follow the installed version, or else
# the latest.
is_lme4_before <- function(version) {
  nzchar(system.file(package = "lme4")) && utils::packageVersion("lme4") < version
}
