# Reads results.csv for the vignettes and the README.

results <- utils::read.csv(
  get0("results_file", ifnotfound = system.file("bench", "results.csv", package = "fastirls")),
  colClasses = "character"
)

# What a section was measured on and with, by name. One that does not say shares the machine's.
conditions_of <- function(section) {
  is_own <- results$section == section & results$case == "conditions"
  rows <- results[if (any(is_own)) is_own else results$section == "machine", ]
  as.list(setNames(rows$value, rows$name))
}

describe_machine <- function(conditions) {
  sets <- c(baseline = "no AVX", avx2 = "AVX2", avx512 = "AVX-512")
  paste0(
    conditions$cores, " cores of a shared virtual machine (", conditions$processor, ", ",
    sets[[conditions$instructions]], ") with R ", conditions$R, ", on ", conditions$date
  )
}

describe_blas <- function(conditions) {
  name <- conditions$BLAS
  if (startsWith(name, "OpenBLAS")) name else paste0("R's default BLAS (", name, ")")
}

with_versions <- function(packages, conditions) {
  packages <- intersect(packages, names(conditions))
  paste(packages, conditions[packages])
}

# The times of the section "targets" with the widest instruction set that it has.
widest_times <- function(targets) {
  targets[[intersect(c("avx512", "avx2", "baseline"), names(targets))[[1]]]]
}

# A section as a data frame, with a row for each case and a column for each measurement.
results_table <- function(section) {
  rows <- results[results$section == section & results$case != "conditions", ]
  cases <- unique(rows$case)
  columns <- lapply(split(rows, factor(rows$name, unique(rows$name))), function(part) {
    values <- part$value[match(cases, part$case)]
    if (section == "machine") values else as.numeric(values)
  })
  data.frame(columns, row.names = cases, check.names = FALSE)
}

blank <- function(x) ifelse(is.na(x), "", as.character(x))

# Headings for the measurements that mean the same in every section. Any other is a fitter's time.
headings <- c(
  ratio = "Speed-up", error = "Relative difference", multiple = "Times the twin",
  fastirls_MB = "fastirls peak (MB)", fastglm_MB = "fastglm peak (MB)"
)

# A section's table, with a heading and a unit on each column.
show_times <- function(table, rows = "Workload") {
  names <- names(table)
  names(table) <- ifelse(names %in% names(headings), headings[names], paste(names, "(s)"))
  show_table(table, rows)
}

# Three significant digits, or one for a difference. `rows` heads the names of the rows.
show_table <- function(table, rows = "Workload") {
  table[] <- Map(table, names(table), f = function(x, name) {
    if (name == headings[["error"]]) {
      return(ifelse(is.na(x), "", sprintf("%.0e", x)))
    }
    ifelse(is.na(x), "", formatC(signif(x, 3), 3, format = "fg", big.mark = ","))
  })
  # Sizes are recorded as, for example, 2e5 x 60.
  cases <- vapply(strsplit(rownames(table), " x "), function(parts) {
    if (length(parts) == 2L) {
      parts <- format(as.numeric(parts), big.mark = ",", scientific = FALSE, trim = TRUE)
    }
    paste(parts, collapse = " by ")
  }, "")
  knitr::kable(
    cbind(setNames(data.frame(cases), rows), table),
    align = c("l", rep("r", ncol(table))), row.names = FALSE
  )
}
