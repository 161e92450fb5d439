# The levels of a factor whose rows come in chunks.

# One order that agrees with every chunk's. Where they leave it open, levels are sorted as factor()
# would have sorted them: as numbers, if they all are.
merge_levels <- function(orders) {
  seen <- unique(unlist(orders))
  complete <- which(lengths(orders) == length(seen))
  if (length(complete) > 0L) {
    return(orders[[complete[[1L]]]])
  }
  values <- as_numbers(seen)
  sorted <- seen[order(if (!anyNA(values[!is.na(seen)])) values else seen)]
  ranks <- lapply(orders, match, sorted)
  if (!any(vapply(ranks, is.unsorted, NA))) {
    return(sorted)
  }
  before <- unlist(lapply(ranks, utils::head, -1L))
  after <- unlist(lapply(ranks, utils::tail, -1L))
  waiting <- tabulate(after, length(sorted))
  followers <- split(after, factor(before, seq_along(sorted)))
  merged <- integer(length(sorted))
  for (position in seq_along(sorted)) {
    level <- match(0L, waiting)
    # The chunks contradict each other, so the levels come as rbind() would give them.
    if (is.na(level)) {
      return(seen)
    }
    merged[[position]] <- level
    waiting[[level]] <- NA
    for (follower in followers[[level]]) waiting[[follower]] <- waiting[[follower]] - 1L
  }
  sorted[merged]
}

# An empty factor like `x`, with these levels. Its contrasts hold only if its levels are unchanged.
with_levels <- function(x, levels) {
  if (identical(levels(x), levels)) {
    x
  } else {
    recode_factor(integer(), integer(), levels, is.ordered(x))
  }
}

with_levels_like <- function(x, like) {
  if (identical(attributes(x), attributes(like))) {
    return(x)
  }
  codes <- if (identical(levels(x), levels(like))) x else match(levels(x), levels(like))[x]
  attributes(codes) <- attributes(like)
  codes
}

# The frame with the prototype's columns, of which any that it lacks are NULL.
with_levels_of <- function(frame, prototype) {
  columns <- setNames(.subset(frame, names(prototype)), names(prototype))
  for (j in which(column_kinds(prototype) %in% c("factor", "ordered"))) {
    columns[[j]] <- with_levels_like(columns[[j]], .subset2(prototype, j))
  }
  `attr<-`(as_rows(columns, .row_names_info(frame, 0L)), "terms", attr(prototype, "terms"))
}

# What a chunk's model frame says about the whole: its form, and its factors' levels.
summarise_frame <- function(frame, label, is_first) {
  columns <- unclass(frame)
  factors <- which(column_kinds(frame) %in% c("factor", "ordered"))
  present <- vector("list", length(columns))
  present[factors] <- lapply(columns[factors], function(x) levels(x)[levels_present(x, nlevels(x))])
  text <- factors[vapply(columns[factors], is_coded_text, NA)]
  empty <- if (is_first) lapply(columns, function(x) with_attributes_of(without_values(x), x))
  if (is_first) empty[text] <- list(character())
  terms <- attr(frame, "terms")
  environment(terms) <- NULL
  classes <- replace(attr(terms, "dataClasses"), text, "character")
  list(
    label = label, empty = empty, terms = `attr<-`(terms, "dataClasses", classes), present = present
  )
}

merge_frame_summaries <- function(a, b) {
  if (is.null(a)) {
    return(b)
  }
  classes <- lapply(list(a, b), function(summary) attr(summary$terms, "dataClasses"))
  differs <- which(classes[[1L]] != classes[[2L]])
  if (length(differs) > 0L) {
    j <- differs[[1L]]
    abort_input(
      ticked(names(a$empty)[[j]]), " is ", classes[[1L]][[j]], " in ", a$label, " but ",
      classes[[2L]][[j]], " in ", b$label, ". Make it give one type in every chunk."
    )
  }
  for (j in which(lengths(b$present) > 0L)) {
    a$present[[j]] <- unique(c(a$present[[j]], b$present[[j]]))
    check_level_count(length(a$present[[j]]), names(a$empty)[[j]])
  }
  a
}

# A model frame without rows, whose factors have the levels that occur in all the data. A term that
# makes a factor is evaluated on one sample of each level, which orders them as all the data would.
frame_prototype <- function(summary, samples, model, schema, env) {
  expressions <- as.list(model$predvars)[-1L]
  columns <- summary$empty
  for (j in which(lengths(summary$present[seq_along(expressions)]) > 0L)) {
    x <- columns[[j]]
    present <- summary$present[[j]]
    check_level_count(length(present), names(columns)[[j]])
    sample <- samples[[deparse1(expressions[[j]])]]
    if (is.factor(x) && !is.null(sample)) {
      whole <- with_input_errors(
        eval(expressions[[j]], sample$inputs, env), paste(ticked(names(columns)[[j]]), "failed")
      )
      x <- with_attributes_of(whole[0L], whole)
    }
    if (is.character(x)) x <- factor(character(), sort(present))
    columns[[j]] <- with_levels(x, levels(x)[levels(x) %in% present])
  }
  classes <- attr(summary$terms, "dataClasses")
  classes[model$unused] <- vapply(schema[names(classes)[model$unused]], .MFclass, "")
  terms <- structure(summary$terms, predvars = model$predvars, dataClasses = classes)
  structure(columns, row.names = integer(), class = "data.frame", terms = terms)
}

# The order of the levels matters in an ordered factor, and in the response of an ordinal model.
check_level_orders <- function(summary, schema, terms, is_ordinal) {
  columns <- vapply(term_variables(terms), column_behind, "")
  for (j in which(columns %in% names(schema))) {
    name <- columns[[j]]
    levels <- levels(schema[[name]])
    matters <- if (j == 1L) is_ordinal else is.ordered(schema[[name]])
    if (matters && !is_determined_order(levels, summary$columns[[name]]$orders)) {
      text <- paste0(
        "The chunks do not give the levels of ", ticked(name), " one order; the best guess is ",
        toString(levels, width = 200), ". Give the order, as in `ordered(", name, ", levels = )`."
      )
      if (j == 1L) abort_input(text) else warning(text, call. = FALSE)
    }
  }
}

# No chunk contradicts it, and each two neighbours are so in some chunk, unless all are numbers.
is_determined_order <- function(levels, orders) {
  ranks <- lapply(orders, match, levels)
  linked <- unlist(lapply(ranks, function(x) x[-1L][diff(x) == 1L]))
  is_open <- !all(seq_along(levels)[-1L] %in% linked) && anyNA(as_numbers(levels))
  length(levels) < 2L || !(is_open || any(vapply(ranks, is.unsorted, NA)))
}
