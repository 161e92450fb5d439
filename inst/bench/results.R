# Reads results.csv for the vignettes.

results <- utils::read.csv(
  system.file("bench", "results.csv", package = "fastirls"),
  colClasses = "character"
)

# A section as a data frame, with a row for each case and a column for each measurement.
results_table <- function(section) {
  rows <- results[results$section == section, ]
  cases <- unique(rows$case)
  columns <- lapply(split(rows, factor(rows$name, unique(rows$name))), function(part) {
    values <- part$value[match(cases, part$case)]
    if (section == "machine") values else as.numeric(values)
  })
  data.frame(columns, row.names = cases, check.names = FALSE)
}

blank <- function(x) ifelse(is.na(x), "", as.character(x))

# Three significant digits, or one for an error.
show_table <- function(table) {
  table[] <- Map(
    function(x, name) blank(signif(x, if (name == "error") 1 else 3)), table, names(table)
  )
  knitr::kable(table, align = "r")
}
