# predict() with a table of Spark as `newdata`. The predictions become columns of the table.

# `forms` are from prediction_form(), one for each chunk. See predict_source() for the others.
with_spark_predictions <- function(x, forms, fit, schema, arguments, classes) {
  table <- describe_spark_table(x)
  categories <- Find(Negate(is.null), lapply(forms, `[[`, "categories"))
  classes <- as.vector(classes)
  added <- c(
    if (is.null(categories)) "prediction" else paste0("prediction_", categories),
    if (isTRUE(arguments$se.fit)) "prediction_se"
  )
  for (name in table$names[tolower(table$names) %in% tolower(added)]) {
    abort_input("The Spark table has a column ", ticked(name), " already. rename() it first.")
  }
  for (category in categories[duplicated(tolower(categories)) | grepl("`", categories)]) {
    abort_input(
      "Spark cannot name a column after the category ", dQuote(category, FALSE), ", which has a ",
      "backtick or differs from another only in case. Rename it, or predict the class."
    )
  }
  columns <- which(table$names %in% names(schema))
  request <- spark_request(
    "spark_predictions", packed_source(table, columns), fit, schema, arguments, classes,
    length(added)
  )
  bridge <- table$bridge
  rows <- call_java(
    bridge$java, "predictions", call_java(table$frame, "queryExecution"), toString(columns - 1L),
    length(added), worker_script(bridge$libraries), bridge$commands, request
  )
  types <- call_java(table$frame, "schema")
  for (name in added) types <- call_java(types, "add", name, "double")
  session <- call_java(table$frame, "sparkSession")
  frame <- call_java(session, "internalCreateDataFrame", rows, types, FALSE)
  if (!is.null(classes)) frame <- with_class_labels(frame, classes, bridge$sc)
  result <- sparklyr::sdf_register(frame)
  do.call(dplyr::group_by, c(list(result), dplyr::groups(x)))
}

# Spark's element_at() does not always give null for a null.
with_class_labels <- function(frame, classes, sc) {
  sql <- function(...) sparklyr::invoke_static(sc, "org.apache.spark.sql.functions", ...)
  is_class <- function(k) call_java(sql("col", "prediction"), "equalTo", k)
  labels <- sql("when", is_class(1L), classes[[1L]])
  for (k in seq_along(classes)[-1L]) labels <- call_java(labels, "when", is_class(k), classes[[k]])
  call_java(frame, "withColumn", "prediction", labels)
}

# What a chunk's predictions are like, without their values.
prediction_form <- function(part) {
  c(part[intersect(names(part), c("new_rows", "new_total"))], list(categories = colnames(part$fit)))
}

# On an executor, for the chunk that Java has just written: see inst/spark/Prediction.janino.
spark_predictions <- function(source, fit, schema, arguments, classes, width) {
  values <- NULL
  options(fastirls.threads = 1L)
  predict_one <- function(chunk) {
    data <- conform_chunk(chunk$data, schema)
    part <- in_chunk(chunk$label, suppressWarnings(predicted_part(fit, data, arguments)))
    found <- if (is.null(classes)) part$fit else match(part$fit, classes)
    values <<- matrix(NA_real_, nrow(data), width)
    values[part$places %||% seq_len(nrow(data)), ] <<- c(found, part$se.fit)
  }
  tryCatch(
    {
      read_packed(source, predict_one)
      c(as.raw(1L), writeBin(c(t(values)), raw(), endian = "little"))
    },
    error = function(e) charToRaw(enc2utf8(conditionMessage(e)))
  )
}
