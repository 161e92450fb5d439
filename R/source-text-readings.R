# A column of a text file that is not plain numbers or ISO dates may still have only one reading, as
# 2,243.44 and 26/07/2023 have. Each chunk tells which readings fit all its cells, and the column is
# converted if all the chunks leave one. Until then it is text, as it stays in a cache.
#
# A reading has the `kinds` of cell that it takes, a function that gives read_cells()'s result, and
# the words in which it is `described`.

number_reading <- function(dec, thousands) {
  list(
    marks = c(dec, thousands), kinds = type_kinds[["number"]],
    described = paste0("numbers such as 1", thousands, "234", dec, "5"),
    read = function(cells) {
      wide <- which(Encoding(cells) == "UTF-8")
      cells[wide] <- chartr("\u2212\u2019\u00a0\u2009\u202f", "-'   ", cells[wide])
      read_cells(cells, list(dec = dec, thousands = thousands))
    }
  )
}

# `rewrite` gives the cells in the form that the parser knows.
rewritten_reading <- function(described, type, rewrite) {
  read <- function(cells) read_cells(rewrite(cells), text_layout(NULL))
  list(described = described, kinds = type_kinds[[type]], read = read)
}

# `order` numbers the groups of `pattern` that hold the year, the month and the day. A time of day
# may follow.
date_reading <- function(described, pattern, order) {
  rewritten_reading(described, "time", function(cells) {
    found <- regexpr(paste0("^", pattern, "(?:,? +(.+?) ?([AaPp][Mm])?)?$"), cells, perl = TRUE)
    starts <- attr(found, "capture.start")
    ends <- starts + attr(found, "capture.length") - 1L
    part <- function(k) substring(cells, starts[, k], ends[, k])
    month <- part(order[[2L]])
    named <- match(tolower(month), tolower(c(month.abb, month.name, "Sept")))
    month[!is.na(named)] <- c(1:12, 1:12, 9L)[na.omit(named)]
    clock <- on_24_hours(part(ncol(starts) - 1L), part(ncol(starts)))
    sprintf("%s-%s-%s%s", part(order[[1L]]), month, part(order[[3L]]), sub("^(.)", " \\1", clock))
  })
}

on_24_hours <- function(clock, half) {
  k <- which(nzchar(half))
  hour <- match(as_numbers(sub(":.*", "", clock[k])), c(12, 1:11)) - 1L
  replace(clock, k, paste0(hour + 12L * (tolower(half[k]) == "pm"), sub("^[0-9]*", "", clock[k])))
}

# They are named in a cache's column summary, so a name must keep its meaning.
text_readings <- function() {
  dec <- c(".", ".", ".", ".", ",", ",", ",")
  thousands <- c("", ",", " ", "'", "", ".", " ")
  digits <- "(\\d\\d?)([-./])(\\d\\d?)\\2(\\d{4})"
  c(setNames(Map(number_reading, dec, thousands), paste0(dec, thousands)), list(
    iso = rewritten_reading("ISO dates", "time", identity),
    dmy = date_reading("dates with the day first", digits, c(4L, 3L, 1L)),
    mdy = date_reading("dates with the month first", digits, c(4L, 1L, 3L)),
    day_name = date_reading("dates", "(\\d\\d?)[-./ ]*([A-Za-z]+)[-./, ]*(\\d{4})", 3:1),
    name_day = date_reading("dates", "([A-Za-z]+)[-./ ]+(\\d\\d?)[-/, ]+(\\d{4})", c(3L, 1L, 2L)),
    logical = rewritten_reading("logical", "logical", function(cells) {
      sub("^F$", "FALSE", sub("^T$", "TRUE", cells))
    })
  ))
}

# A dash is not among them, since in accounts it is zero.
is_missing_word <- function(cells) {
  found <- nchar(cells, "bytes") <= 4L
  words <- c("n/a", "#n/a", "na", "n.a.", "null", "\\n", ".", "?")
  replace(found, found, tolower(cells[found]) %in% words)
}

# What a chunk's distinct cells add to count_types(). Each of the `readings` that fit has a
# `checksum` of its values, by which those that agree are known, and the `kinds` of its cells.
count_readings <- function(cells, layout) {
  first <- cells[seq_len(min(length(cells), 20L))]
  first <- first[!is_missing_word(first)]
  flags <- c("T", "F", "TRUE", "FALSE", "NaN", "Inf", "-Inf")
  if (is.null(layout$given) || !all(first %in% flags | grepl("[0-9]", first, perl = TRUE))) {
    return(list(readings = list()))
  }
  missing <- is_missing_word(cells)
  # The marks that the user gave are not second-guessed, and words beside T and F are categories.
  is_open <- function(reading) {
    !any(layout$given & reading$marks != c(layout$dec, layout$thousands)) &&
      !(any(missing) && reading$kinds == type_kinds[["logical"]])
  }
  readings <- lapply(Filter(is_open, text_readings()), function(reading) {
    fits <- function(found) all(bitwAnd(found$kinds, reading$kinds) > 0L)
    found <- reading$read(first)
    if (fits(found)) found <- reading$read(cells[!missing])
    kinds <- Reduce(bitwOr, unique(found$kinds), 0L)
    if (fits(found)) list(checksum = vector_checksums(found["values"]), kinds = kinds)
  })
  list(readings = Filter(length, readings), missing_words = cells[missing], layouts = list(layout))
}

merge_reading_counts <- function(a, b) {
  # A chunk that was not text has no say.
  readings <- a[["readings"]] %||% b[["readings"]]
  if (!is.null(a[["readings"]]) && !is.null(b[["readings"]])) {
    both <- intersect(names(a$readings), names(b$readings))
    readings <- Map(a$readings[both], b$readings[both], f = function(x, y) {
      list(checksum = (x$checksum + y$checksum) %% 2^53, kinds = bitwOr(x$kinds, y$kinds))
    })
  }
  list(
    readings = readings, missing_words = union(a$missing_words, b$missing_words),
    layouts = unique(c(a$layouts, b$layouts))
  )
}

# An empty vector of the column's type, with its `reading`; or NULL unless it has just one. The
# reading that was `fitted`, and then the file's own notation, go before any other.
sole_reading <- function(evidence, name, fitted = NULL) {
  setting <- function(f) unique(lapply(evidence$layouts, f))
  fitting <- evidence[["readings"]]
  own <- setting(function(layout) paste0(layout$dec, layout$thousands))
  first <- intersect(c(fitted$name, if (length(own) == 1L) own[[1L]]), names(fitting))
  if (length(first) > 0L) fitting <- fitting[first[[1L]]]
  shared <- setting(function(layout) layout[c("tz", "na_numbers")])
  if (length(unique(fitting)) != 1L || length(shared) != 1L) {
    return(NULL)
  }
  reading <- c(list(name = names(fitting)[[1L]], kinds = fitting[[1L]]$kinds), shared[[1L]])
  if (identical(reading$name, fitted$name)) reading$kinds <- bitwOr(reading$kinds, fitted$kinds)
  if (reading$kinds > 0L) structure(read_text_as(character(), reading, name), reading = reading)
}

schema_readings <- function(schema) Filter(length, lapply(schema, attr, "reading"))

# New data in memory may have a column as the fitted file had it.
with_fitted_readings <- function(data, readings) {
  for (name in intersect(names(readings), names(data))) {
    x <- data[[name]]
    reading <- readings[[name]]
    if (!is.character(x) && !is.factor(x)) next
    x <- as_coded_text(x)
    layout <- list(dec = ".", thousands = "", given = FALSE)
    found <- count_readings(levels(x), layout)$readings[[reading$name]]
    if (is.null(found)) next
    reading$kinds <- bitwOr(reading$kinds, found$kinds)
    data[[name]] <- read_text_as(x, reading, name)
  }
  data
}

read_text_as <- function(x, reading, name) {
  x <- as_coded_text(x)
  way <- text_readings()[[reading$name]]
  values <- replace(way$read(levels(x))$values, is_missing_word(levels(x)), NA)
  if (!is.null(way$marks)) values[values %in% reading$na_numbers] <- NA
  if (reading$kinds == cell_kind[["integer"]]) values <- as.integer(values)
  typed_values(values, reading$kinds, NA, reading$tz, name)[unclass(x)]
}

tell_readings <- function(schema, summary) {
  read <- schema_readings(schema)
  notes <- unlist(Map(names(read), read, f = function(name, reading) {
    words <- summary$columns[[name]]$evidence$missing_words
    paste0(
      ticked(name), " as ", text_readings()[[reading$name]]$described,
      if (length(words) > 0L) paste(" with", toString(dQuote(words, FALSE)), "missing")
    )
  }))
  if (length(notes) > 0L) {
    note_reading(
      "Read in the only way that fits every cell: ", toString(paste(notes, collapse = "; "), 1000),
      ". To keep a column as categories, list it in the `text` of file_source()."
    )
  }
}

# A refit does not repeat such a message.
note_reading <- function(...) {
  message(new_condition(c("fastirls_reading", "message"), paste0(..., "\n")))
}
