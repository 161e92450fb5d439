# Finds the packages that another installation of R lacks, with all that they need in turn.
#
#   download-sources.R FOLDER list NAME...       prints their names
#   download-sources.R FOLDER download NAME...   makes FOLDER a repository of their sources
#
# FOLDER/installed.csv has that installation's installed.packages(). A name may state a least
# version, as in `insight(>=1.4)`.

arguments <- commandArgs(TRUE)
folder <- arguments[[1]]
installed <- read.csv(file.path(folder, "installed.csv"), colClasses = "character")
if ("@CRAN@" %in% getOption("repos", "@CRAN@")) utils::chooseCRANmirror(ind = 1, local.only = TRUE)
# Unfiltered, since they are not for this version of R.
available <- available.packages(type = "source", filters = "duplicates")

lacking <- character()
require_entry <- function(entry) {
  name <- trimws(sub("\\(.*", "", entry))
  least <- if (grepl(">", entry)) gsub(".*>=?|[)[:space:]]", "", entry) else "0.0"
  version <- installed$Version[match(name, installed$Package)]
  if (name %in% c("", "R", lacking) || (!is.na(version) && package_version(version) >= least)) {
    return()
  }
  lacking <<- c(lacking, name)
  if (name %in% rownames(available)) {
    fields <- na.omit(available[name, c("Depends", "Imports", "LinkingTo")])
    for (needed in unlist(strsplit(fields, ","))) require_entry(needed)
  }
}
for (entry in arguments[-(1:2)]) require_entry(entry)

if (arguments[[2]] == "list") {
  writeLines(lacking)
} else {
  invisible(download.packages(lacking, folder, available, type = "source", quiet = TRUE))
  tools::write_PACKAGES(folder, type = "source")
}
