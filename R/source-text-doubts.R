# A column of a source that has text in it may still have been meant as numbers or dates.

# Text as a source keeps it: each distinct string once, in no order, and a code for each row.
coded_text <- function(codes, strings, missing = NULL) {
  levels <- unique(strings[!is.na(strings) & !strings %in% missing])
  if (length(levels) < length(strings)) codes <- match(strings, levels)[codes]
  attributes(codes) <- list(levels = levels, class = c("fastirls_text", "factor"))
  codes
}

is_coded_text <- function(x) inherits(x, "fastirls_text")

# Text that was probably meant as a number or a date, or as a missing one.
is_number_like <- function(text) {
  marks <- c(
    "na", "n/a", "#n/a", "nan", "null", "nil", "missing", ".", "-", "--", "?", "\u2013", "\u2014"
  )
  money <- "[A-Z]{0,3}\\p{Sc}|USD|EUR|GBP|CHF|kr[.]?|Rs[.]?|Rp|z\u0142|K\u010d"
  month <- "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[.]?"
  forms <- c(
    "#[A-Z/0]+[!?]$",
    paste0(
      "[-+(\u2212\u2013']*(", money, ")?\\h?-?[0-9.,][0-9.,'\u2019\\h]*(", money, "|[-%)*])?$"
    ),
    "(\\d\\d?/\\d\\d?/\\d\\d|\\d\\d(\\d\\d)?-\\d\\d-\\d\\d)([ T]|$)",
    "\\d\\d?([-./])\\d\\d?\\g{-1}\\d{4}([ T]|$)",
    paste0("(\\d\\d?[-. ]*", month, "[- ]?\\d\\d(\\d\\d)?|", month, " \\d\\d?,? \\d{4})([ :]|$)"),
    paste0("(\\d{4}[- ]", month, "[- ]\\d\\d?|[A-Z][a-z]+,? (\\d\\d? )?", month, " +\\d.*\\d\\d)"),
    "\\d{8}T\\d{4}"
  )
  tolower(text) %in% marks |
    grepl(paste0("^(", paste(forms, collapse = "|"), ")"), text, perl = TRUE)
}

# More distinct numbers than this are quantities, not codes.
most_codes <- 30L

# What some numbers or text say of their column: the `counts` of each class of cell, with the first
# of each in `places`; and a few of the distinct `codes` and `figures`. A figure starts with a
# digit.
count_types <- function(x, name, chunk) {
  if (!is.factor(x)) {
    x <- plain_values(x)
    codes <- unique(x[seq_len(min(length(x), 500L))])
    if (length(codes) <= most_codes + 1L) codes <- unique(c(x))
    codes <- codes[!is.na(codes)]
    return(list(
      counts = c(number = length(codes), fraction = sum(codes != round(codes))),
      codes = utils::head(as.character(codes), most_codes + 1L)
    ))
  }
  cells <- levels(x)
  read <- read_cells(cells, chunk$layout %||% text_layout(NULL))
  # NaN and Inf may be words too.
  kinds <- replace(read$kinds, !is.finite(read$values), cell_kind[["text"]])
  is_kind <- function(...) kinds %in% cell_kind[c(...)]
  classes <- ifelse(is_kind("integer", "number", "long"), "number", "word")
  classes[is_kind("date", "clock", "zoned")] <- "time"
  # A model cannot have more levels than this, and the patterns are slow.
  words <- utils::head(which(classes == "word"), 2 * column_limit())
  classes[words[grepl("^([A-Z]{3} )?[-+]?[0-9]", cells[words], perl = TRUE)]] <- "figure"
  classes[words[is_number_like(cells[words])]] <- "like"
  sizes <- as.double(tabulate(x, length(cells)))
  found <- unique(classes[sizes > 0])
  first <- sort(setNames(match(match(found, classes), unclass(x)), found))
  places <- vapply(first, FUN.VALUE = "", function(row) {
    place <- row_place(row, chunk_sources(chunk))
    cell <- substr(x[row], 1L, 200L)
    if (is.na(as_numbers(cell))) cell <- dQuote(cell, FALSE)
    paste0("In ", place$label, ": ", ticked(name), " is ", cell, " in ", place$where)
  })
  c(list(
    counts = c(
      vapply(split(sizes, classes), sum, 0),
      fraction = sum(sizes[is_kind("number")]), long = sum(sizes[is_kind("long")])
    ),
    places = places, codes = utils::head(cells[classes == "number"], most_codes + 1L),
    figures = utils::head(cells[!classes %in% c("number", "word")], 2L * most_codes + 1L)
  ), count_readings(cells, if (name %in% chunk$guessed) chunk$layout))
}

merge_type_counts <- function(a, b) {
  counts <- c(a$counts, b$counts)
  places <- c(a$places, b$places)
  c(merge_reading_counts(a, b), list(
    counts = if (!is.null(counts)) vapply(split(counts, names(counts)), sum, 0),
    places = places[!duplicated(names(places))],
    codes = utils::head(unique(c(a$codes, b$codes)), most_codes + 1L),
    figures = utils::head(unique(c(a$figures, b$figures)), 2L * most_codes + 1L)
  ))
}

count_of <- function(evidence, ...) sum(evidence$counts[c(...)], na.rm = TRUE)

count_of_text <- function(evidence) count_of(evidence, "time", "like", "figure", "word")

# Whether no further cell could make the column one of categories.
has_mixed_types <- function(evidence) {
  quantities <- count_of(evidence, "fraction") > 0 || length(evidence$codes) > most_codes
  quantities && count_of_text(evidence) > 0
}

abort_mixed_types <- function(name, place, from_file) {
  abort_input(
    place, ", which is not a plain number or an ISO date, in a column that looks like one. ",
    "Correct it",
    if (from_file) {
      ", or give file_source() the right `na`, decimal mark (`dec`), `thousands` or `date_format`"
    },
    ". If the column holds categories, write factor(", name, ")",
    if (from_file) paste0(" or give `text = \"", name, "\"`"), "."
  )
}

# The place of the first cell that is not of the column's own class.
odd_place <- function(evidence) {
  is_dated <- count_of(evidence, "time") > count_of(evidence, "number", "like", "figure")
  own <- if (is_dated && !has_mixed_types(evidence)) "time" else "number"
  odd <- evidence$places[names(evidence$places) != own]
  if (count_of(evidence, own) == 0) odd <- odd[names(odd) != "word"]
  c(odd, evidence$places)[[1L]]
}

# An empty vector of the type. Numbers beside text are categories only if they look like codes.
numbers_or_text <- function(name, evidence, from_file) {
  text <- count_of_text(evidence)
  if (text == 0) {
    if (count_of(evidence, "long") > 0) warn_rounded(name)
    return(numeric())
  }
  varied <- length(evidence$figures) > 2L * most_codes &&
    (count_of(evidence, "word") < text / 2 || count_of(evidence, "time") > 0)
  doubtful <- varied || count_of(evidence, "like", "time") >= text / 2
  if (!doubtful && count_of(evidence, "number", "time") == 0) {
    return(character())
  }
  has_stray <- count_of(evidence, "like") > 0 || (from_file && text == 1)
  if (doubtful || has_stray || has_mixed_types(evidence)) {
    abort_mixed_types(name, odd_place(evidence), from_file)
  }
  warning(
    evidence$places[!names(evidence$places) %in% c("number", "time")][[1L]], ", so its numbers ",
    "or dates are taken as categories too. Write factor(", name, ") to confirm that.",
    call. = FALSE
  )
  character()
}

warn_rounded <- function(name) {
  warning(
    ticked(name), " has whole numbers of more than 15 digits, which are rounded. If they are ",
    "identifiers, write factor(", name, "), or read them as text.",
    call. = FALSE
  )
}

# `frame` has the model's factors, of which those from the columns of text files are looked into.
tell_twin_labels <- function(frame, summary) {
  from_text <- names(Filter(function(column) "text" %in% column$guessed, summary$columns))
  variables <- term_variables(attr(frame, "terms"))
  notes <- unlist(lapply(seq_along(variables), function(j) {
    labels <- if (any(all.vars(variables[[j]]) %in% from_text)) c(na.omit(levels(frame[[j]])))
    keys <- label_keys(labels)
    second <- anyDuplicated(keys)
    if (second > 0L) {
      twins <- labels[keys == keys[[second]]]
      # They may look the same.
      shown <- dQuote(iconv(enc2utf8(utils::head(twins, 5L)), "UTF-8", "ASCII", "Unicode"), FALSE)
      others <- sum(duplicated(keys)) - length(twins) + 1L
      paste0(
        ticked(names(frame)[[j]]), " has ", paste(shown, collapse = " and "),
        if (others > 0L) paste0(", and ", with_commas(others), " more such")
      )
    }
  }))
  if (length(notes) > 0L) {
    note_reading(
      "Some labels differ only in case, spacing or Unicode form, and are fitted as different ",
      "levels: ", toString(paste(notes, collapse = "; "), 1000), ". If they are one level, ",
      "correct them; if not, list the column in the `text` of file_source()."
    )
  }
}

label_keys <- function(labels) {
  labels <- enc2utf8(c(character(), labels))
  if (any(Encoding(labels) == "UTF-8") && requireNamespace("utf8", quietly = TRUE)) {
    labels <- utf8::utf8_normalize(labels, map_case = TRUE, map_compat = TRUE)
  }
  tolower(gsub("[\\h\\v\\p{Cf}]+", "", labels, perl = TRUE))
}
