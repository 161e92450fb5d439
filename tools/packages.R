# The R side of tools/setup.sh.
#
#   packages.R suggested NAME...         prints the suggested packages, but for those named
#   packages.R optional                  prints the packages that tests/optional needs
#   packages.R missing NAME...           prints those that are not installed, or too old
#   packages.R install LIBRARY NAME...   installs those from CRAN
#   packages.R peers LIBRARY NAME...     installs CRAN's newest versions that can be built
#   packages.R library                   prints a library for the user's own packages
#
# A name may state a least version, as in `insight(>=1.4)`.

arguments <- commandArgs(TRUE)
names <- arguments[-1]
script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
description <- read.dcf(file.path(dirname(script), "..", "DESCRIPTION"))[1, ]
entries <- function(field) trimws(strsplit(description[[field]], ",")[[1]])
name_of <- function(entry) sub("\\s*\\(.*", "", entry)

is_usable <- function(entry) {
  name <- name_of(entry)
  stated <- c(entry, entries("Imports"), entries("Suggests"))
  stated <- stated[name_of(stated) == name & grepl(">=", stated)]
  least <- c(sub(".*>= ?(.*)\\)", "\\1", stated), "0.0")[[1]]
  nzchar(system.file(package = name)) && packageVersion(name) >= least
}

# Returns those that are still lacking.
install <- function(library, names, is_done) {
  wanted <- unique(name_of(Filter(Negate(is_done), names)))
  repos <- getOption("repos")
  if (is.null(repos) || "@CRAN@" %in% repos) utils::chooseCRANmirror(ind = 1, local.only = TRUE)
  if (length(wanted) > 0) {
    message("Installing from CRAN: ", toString(wanted))
    install.packages(wanted, lib = library, quiet = TRUE)
  }
  Filter(Negate(is_done), names)
}

switch(arguments[[1]],
  suggested = cat(setdiff(name_of(entries("Suggests")), names)),
  optional = cat(gsub("\\s", "", entries("Config/Needs/optional"))),
  missing = cat(Filter(Negate(is_usable), names)),
  install = {
    failed <- install(names[[1]], names[-1], is_usable)
    if (length(failed) > 0) message("These could not be installed: ", toString(failed))
  },
  peers = {
    failed <- install(names[[1]], names[-1], function(name) dir.exists(file.path(names[[1]], name)))
    # If a newer version cannot be built, the one that is there stays.
    update.packages(names[[1]], oldPkgs = names[-1], ask = FALSE, quiet = TRUE)
    if (length(failed) > 0) stop("These could not be installed: ", toString(failed), call. = FALSE)
  },
  library = {
    writable <- Filter(function(path) file.access(path, 2) == 0, .libPaths())
    own <- path.expand(strsplit(Sys.getenv("R_LIBS_USER"), .Platform$path.sep)[[1]][[1]])
    if (length(writable) == 0) dir.create(own, recursive = TRUE, showWarnings = FALSE)
    cat(c(writable, own)[[1]])
  }
)
