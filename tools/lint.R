# Runs lintr on the named files, and prints what it finds.
invisible(loadNamespace("fastirls"))
found <- lapply(commandArgs(TRUE), lintr::lint)
for (lints in Filter(length, found)) print(lints)
quit(status = sum(lengths(found)) > 0)
