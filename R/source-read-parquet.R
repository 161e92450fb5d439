# Parquet files, through nanoparquet, with what it leaves out of their types.

read_parquet <- function(file, request) {
  need_package("nanoparquet", "Reading Parquet", "0.5.0")
  metadata <- nanoparquet::read_parquet_metadata(file$path)
  # The schema lists a tree, with the root first; a nested field's parts have its number too.
  schema <- metadata$schema
  schema <- schema[!is.na(schema$r_col) & !duplicated(schema$r_col), ]
  chosen <- requested_columns(schema$name, request)
  # One column at least is needed to count the rows.
  if (length(chosen) == 0L) chosen <- 1L
  data <- nanoparquet::read_parquet(file$path, col_select = chosen)
  pairs <- metadata$file_meta_data$key_value_metadata[[1L]]
  fields <- arrow_fields(pairs$value[pairs$key == "ARROW:schema"], chosen)
  columns <- Map(as.list(data), chosen, fields, f = function(x, k, field) {
    if (is.factor(x) && anyNA(x)) x <- with_unlisted_levels(x, file$path, k, field)
    is_unsigned <- isFALSE(schema$logical_type[[k]]$is_signed) ||
      grepl("^UINT", schema$converted_type[[k]])
    if (is_unsigned) x <- as_unsigned(x, schema[k, ], metadata$column_chunks)
    with_arrow_field(x, field, schema$name[[k]])
  })
  is_int64 <- schema$type[chosen] %in% "INT64" & !grepl("DECIMAL", schema$converted_type[chosen])
  list(
    data = as_rows(columns, .row_names_info(data, 0L)), available = schema$name,
    int64 = names(columns)[is_int64]
  )
}

# A factor's levels are those of the file's dictionaries, which need not have every value. The file
# has no order for the others.
with_unlisted_levels <- function(x, path, column, field) {
  plain <- nanoparquet::parquet_options(use_arrow_metadata = FALSE)
  text <- nanoparquet::read_parquet(path, col_select = column, options = plain)[[1L]]
  unlisted <- sort(setdiff(text, levels(x)))
  if (isTRUE(field$ordered) && length(unlisted) > 0L) text else factor(text, c(levels(x), unlisted))
}

# The values come with their highest bit as a sign, and so 2^31 as NA.
as_unsigned <- function(x, schema, chunks) {
  own <- vapply(chunks$path_in_schema, identical, NA, schema$name)
  nulls <- if (schema$repetition_type == "REQUIRED") 0 else sum(chunks$null_count[own])
  wrapped <- which(x < 0)
  if (is.integer(x) && anyNA(x) && !isTRUE(nulls == sum(is.na(x)))) {
    if (isTRUE(nulls == 0)) {
      x[is.na(x)] <- 2^31
    } else if (!is.na(nulls) || length(wrapped) > 0L) {
      abort_input(
        ticked(schema$name), " has missing values that cannot be told from 2,147,483,648. Open ",
        "the file with arrow::open_dataset(), and use arrow_source()."
      )
    }
  }
  if (length(wrapped) > 0L) x[wrapped] <- x[wrapped] + if (schema$type == "INT32") 2^32 else 2^64
  x
}

with_arrow_field <- function(x, field, name) {
  if (isTRUE(field$ordered)) {
    if (!is.factor(x)) {
      abort_input(
        ticked(name), " has ordered categories whose order cannot be read here. Write the file ",
        "with dictionaries, or read it by chunk_source() and set the levels."
      )
    }
    class(x) <- c("ordered", "factor")
  }
  if (inherits(x, "POSIXct") && !is.null(field$zone)) attr(x, "tzone") <- r_zone(field$zone)
  x
}

# R takes a fixed offset in the POSIX way, with the opposite sign.
r_zone <- function(zone) {
  if (grepl("^[-+]", zone)) paste0("UTC", chartr("+-", "-+", zone)) else zone
}

# Whether each of some columns is `ordered`, and its `zone`. Writers keep those in a message of
# Arrow's IPC format, a FlatBuffer in Base64, whose fields are numbered as in Arrow's Schema.fbs.
arrow_fields <- function(text, columns) {
  if (length(text) == 0L) {
    return(vector("list", length(columns)))
  }
  bytes <- from_base64(text[[1L]])
  follow <- function(at) at + unsigned_at(bytes, at)
  # Where a table's field is, or NA if it has its default.
  place <- function(table, number) {
    slots <- (table - unsigned_at(bytes, table)) %% 2^32
    has_slot <- isTRUE(4 + 2 * number < unsigned_at(bytes, slots, 2L))
    offset <- if (has_slot) unsigned_at(bytes, slots + 4 + 2 * number, 2L) else 0
    if (offset > 0) table + offset else NA_real_
  }
  byte_of <- function(table, number) as.integer(bytes[place(table, number) + 1])
  message <- follow(if (unsigned_at(bytes, 0) == 2^32 - 1) 8 else 4)
  fields <- follow(place(follow(place(message, 2L)), 1L))
  timestamp <- 10L
  lapply(columns, function(k) {
    field <- follow(fields + 4 * k)
    zone <- if (byte_of(field, 2L) == timestamp) follow(place(follow(place(field, 3L)), 1L))
    size <- if (!is.null(zone)) min(unsigned_at(bytes, zone), 100)
    list(
      ordered = byte_of(follow(place(field, 4L)), 2L) == 1L,
      zone = if (isTRUE(size > 0)) rawToChar(bytes[zone + 4 + seq_len(size)])
    )
  })
}

from_base64 <- function(text) {
  alphabet <- utf8ToInt(paste(c(LETTERS, letters, 0:9, "+/"), collapse = ""))
  digits <- match(utf8ToInt(text), alphabet) - 1
  digits <- c(digits[!is.na(digits)], numeric(-sum(!is.na(digits)) %% 4))
  groups <- colSums(matrix(digits, 4L) * 64^(3:0))
  as.raw(rbind(groups %/% 65536, groups %/% 256 %% 256, groups %% 256))
}
