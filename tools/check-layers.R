# Fails if a file of R/ uses a name that is defined in a layer above its own. A file's layer is its
# prefix. Dispatch to a method is no use of its name.
layers <- c("utils", "model", "task", "source", "fit", "method", "path", "compat")
files <- setdiff(dir("R", "[.]R$"), c("RcppExports.R", "fastirls-package.R"))
layer <- setNames(match(sub("-.*", "", files), layers), files)
faults <- sprintf("%s is in no layer", files[is.na(layer)])

definitions <- lapply(setNames(nm = files), function(file) {
  Filter(function(x) is.call(x) && x[[1L]] == "<-", as.list(parse(file.path("R", file))))
})
home <- unlist(lapply(files, function(file) {
  names <- vapply(definitions[[file]], function(x) deparse(x[[2L]]), "")
  setNames(rep(file, length(names)), names)
}))
faults <- c(faults, sprintf("%s is defined twice", names(home)[duplicated(names(home))]))
for (file in files) {
  for (x in definitions[[file]]) {
    used <- suppressWarnings(codetools::findGlobals(as.function(list(x[[3L]]))))
    used <- intersect(used, names(home))
    above <- used[which(layer[home[used]] > layer[[file]])]
    faults <- c(faults, sprintf("%s: %s uses %s of %s", file, deparse(x[[2L]]), above, home[above]))
  }
}
writeLines(faults)
quit(status = as.integer(length(faults) > 0L))
