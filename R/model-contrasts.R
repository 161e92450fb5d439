# How a factor's levels become columns of a design.

# A categorical variable as a factor without rows, which carries its levels and contrasts.
contrast_holder <- function(x, name, given) {
  levels <- if (is.logical(x)) c("FALSE", "TRUE") else attr(x, "levels")
  holder <- `attributes<-`(integer(), list(levels = levels, class = "factor"))
  if (length(levels) < 2L) {
    return(holder)
  }
  defaults <- getOption("contrasts", c("contr.treatment", "contr.poly"))
  attr(holder, "contrasts") <- attr(x, "contrasts") %||% defaults[[1L + inherits(x, "ordered")]]
  if (identical(given, "indicators") && !exists(given, globalenv(), mode = "function")) {
    abort_input(
      "The contrasts \"indicators\" of ", ticked(name), " need a penalty. Use fastglm_path(), or ",
      "leave them out and see relativities()."
    )
  }
  if (!is.null(given)) {
    with_input_errors(
      if (is.matrix(given)) contrasts(holder, ncol(given)) <- given else contrasts(holder) <- given,
      paste("The contrasts for", ticked(name), "are not valid"), " See ?contrasts."
    )
  }
  holder
}

# Two contrasts of a path, which saves these names: see R/path-fuse.R.
step_coding <- "fastirls steps"
indicator_coding <- "fastirls indicators"

# Each coefficient is the change from one level to the next.
step_contrasts <- function(levels) {
  count <- length(levels)
  steps <- outer(seq_len(count), seq_len(count - 1L), ">") + 0
  `dimnames<-`(steps, list(levels, paste(levels[-1L], "vs", levels[-count])))
}

abort_not_fusable <- function(name) {
  abort_input(
    ticked(name), " in `fuse` is not a factor of the model. Put it in the formula; to make bands ",
    "of a number, use cut()."
  )
}

contrast_width <- function(holder) {
  given <- attr(holder, "contrasts")
  ncol(given) %||% (length(attr(holder, "levels")) - !identical(given, indicator_coding))
}

# Making orthogonal polynomials would be a tenth of the time of a middling fit.
contrast_matrix <- function(holder, name) {
  if (identical(attr(holder, "contrasts"), step_coding)) {
    return(step_contrasts(levels(holder)))
  }
  if (identical(unname(attr(holder, "contrasts")), "contr.poly") && nlevels(holder) <= 20L) {
    return(remembered(paste("polynomials", nlevels(holder)), contr.poly(nlevels(holder))))
  }
  with_input_errors(
    as.matrix(contrasts(holder)), paste("The contrasts for", ticked(name), "failed")
  )
}

# A factor's part in a term, and the suffixes of its columns' names.
coded_factor <- function(codes, holder, name, with_contrasts) {
  levels <- attr(holder, "levels")
  if (length(levels) < 2L) {
    abort_input(
      "contrasts can be applied only to factors with 2 or more levels, but ", ticked(name), " has ",
      if (length(levels) == 0L) "none" else paste0("only \"", levels, "\""),
      " in the rows used. Leave it out of the formula."
    )
  }
  contrast <- NULL
  given <- attr(holder, "contrasts")
  with_contrasts <- with_contrasts && !identical(given, indicator_coding)
  suffixes <- if (with_contrasts) levels[-1L] else levels
  if (with_contrasts && !(is_string(given) && given == "contr.treatment")) {
    contrast <- contrast_matrix(holder, name)
    storage.mode(contrast) <- "double"
    suffixes <- colnames(contrast) %||% seq_len(ncol(contrast))
  }
  part <- list(
    codes = codes, levels = length(levels), width = length(suffixes), contrast = contrast
  )
  shares <- attr(codes, "level_shares")
  list(part = if (is.null(shares)) part else mean_part(part, shares), suffixes = suffixes)
}

# A factor's part in which every row has the mean of the levels' codings.
mean_part <- function(part, shares) {
  mean <- if (is.null(part$contrast)) utils::tail(shares, part$width) else shares %*% part$contrast
  list(codes = rep(1L, length(part$codes)), levels = 1L, width = part$width, contrast = rbind(mean))
}

check_contrasts <- function(contrasts, names, categorical) {
  if (!is.list(contrasts)) {
    warning("non-list contrasts argument ignored", call. = FALSE)
    return(NULL)
  }
  check_argument(length(contrasts) == 0L || !is.null(names(contrasts)), "contrasts", "a named list")
  for (name in setdiff(names(contrasts), names[categorical])) {
    if (identical(contrasts[[name]], step_coding)) abort_not_fusable(name)
  }
  for (name in setdiff(names(contrasts), names)) {
    warning("variable '", name, "' is absent, its contrast will be ignored", call. = FALSE)
  }
  numeric <- intersect(names(contrasts), names[!categorical])
  if (length(numeric) > 0L) {
    abort_input("contrasts apply only to factors: remove ", ticked(numeric), " from `contrasts`.")
  }
  contrasts
}

# The `contrasts` and `xlevels` components of a glm.
describe_codings <- function(columns, holders, categorical, response) {
  if (!any(categorical)) {
    return(list(contrasts = NULL, xlevels = if (length(columns) > response) columns[0L]))
  }
  contrasts <- levels <- columns <- columns[categorical]
  holders <- holders[categorical]
  for (k in seq_along(columns)) {
    contrasts[k] <- list(attr(holders[[k]], "contrasts"))
    levels[k] <- list(attr(columns[[k]], "levels"))
  }
  list(
    contrasts = contrasts[lengths(contrasts) > 0L],
    xlevels = levels[column_kinds(columns) != "logical"]
  )
}
