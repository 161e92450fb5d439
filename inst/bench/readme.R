# Writes the section "Speed" of the README from results.csv, or checks that it is as written.
#
#   Rscript readme.R [--check]

here <- dirname(sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)))
results_file <- file.path(here, "results.csv")
source(file.path(here, "results.R"))

rounded <- function(x) format(signif(x, 2), big.mark = ",")

span <- function(x) paste(unique(vapply(range(x), rounded, "")), collapse = " to ")

listed <- function(x) sub(",([^,]*)$", " and\\1", toString(x))

# With its conditions, unless they are those of the workloads.
claim <- function(section, ...) {
  own <- describe_machine(conditions_of(section))
  is_same <- own == describe_machine(conditions_of("workloads"))
  paste0("- ", ..., if (!is_same) paste(" That was on", paste0(own, ".")))
}

speed_claims <- function() {
  times <- results_table("workloads")
  conditions <- conditions_of("workloads")
  peers <- c("fastglm", "parglm", "speedglm", "fixest")
  leads <- apply(times[peers], 1, min) / times$fastirls
  is_large <- rownames(times) != "small"
  mixed <- results_table("mixed")
  targets <- results_table("targets")[is_large, ]
  c(
    paste0(
      "These times run from a formula and a data frame to a fit, on ", describe_machine(conditions),
      ", with ", describe_blas(conditions), " for the R packages. Each package that can use two ",
      "threads has them."
    ),
    "",
    claim(
      "workloads", "A logistic model of a million rows and 20 columns takes ",
      rounded(times["tall", "fastirls"]), " seconds, against ", rounded(times["tall", "glm"]),
      " for `glm`."
    ),
    claim(
      "workloads", "On ", sum(is_large), " models of 50,000 to 2 million rows, fastirls is ",
      span(leads[is_large]), " times as fast as the fastest of CRAN's ",
      listed(with_versions(peers, conditions)), ". On 200 rows of numbers it is ",
      rounded(leads[["small"]]), " times as fast."
    ),
    if (!is.null(times$glum)) {
      claim(
        "workloads", "On those ", sum(is_large), " it is ",
        span((times$glum / times$fastirls)[is_large]), " times as fast as Python's ",
        with_versions("glum", conditions), ", which by default gives no standard errors."
      )
    },
    claim(
      "absorbed", "On ", nrow(results_table("absorbed")), " panels of up to a million rows, with ",
      "absorbed effects and clustered errors, it is ", span(results_table("absorbed")$ratio),
      " times as fast as ", with_versions("fixest", conditions_of("absorbed")), "."
    ),
    claim(
      "targets", "Without AVX, the ", sum(is_large), " models take ",
      span(targets$baseline / widest_times(targets)), " times as long."
    ),
    claim(
      "mixed", "On ", nrow(mixed), " mixed models of 56 to 100,000 rows, it is ", span(mixed$ratio),
      " times as fast as the fastest of ",
      listed(with_versions(c("lme4", "glmmTMB", "glmmML"), conditions_of("mixed"))), "."
    )
  )
}

wrapped <- function(text) strwrap(text, 100, exdent = 2 * startsWith(text, "- "))

path <- file.path(here, "..", "..", "README.md")
lines <- readLines(path)
headings <- grep("^## ", lines)
first <- match("## Speed", lines)
written <- c(
  lines[seq_len(first)], "",
  "<!-- inst/bench/readme.R writes this section from inst/bench/results.csv. -->", "",
  unlist(lapply(speed_claims(), wrapped)), "",
  lines[headings[headings > first][[1]]:length(lines)]
)
if (!"--check" %in% commandArgs(TRUE)) {
  writeLines(written, path)
} else if (!identical(written, lines)) {
  stop("The README does not agree with results.csv. Run `Rscript inst/bench/readme.R`.")
}
