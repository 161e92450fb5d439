# Each contender as a function of a workload, from formula and data frame to fit, at its fastest
# settings. A column named `prior` holds prior weights.

with_prior <- function(call, w, weights = quote(prior)) {
  if (!is.null(w$data$prior)) call$weights <- weights
  eval(call)
}

# CRAN's fastglm is given a model matrix, which is all that it takes before version 0.1.4.
as_matrices <- function(w) {
  frame <- model.frame(w$formula, w$data)
  y <- model.response(frame)
  list(
    x = model.matrix(w$formula, frame), y = as.double(if (is.factor(y)) y != levels(y)[[1]] else y),
    weights = w$data$prior, offset = model.offset(frame)
  )
}

# fixest absorbs the factors of more than ten levels that are terms by themselves. Its formula is
# made before the clock starts.
for_fixest <- function(w) {
  terms <- terms(w$formula, data = w$data)
  labels <- attr(terms, "term.labels")
  large <- Filter(
    function(label) !is.numeric(w$data[[label]]) && length(unique(w$data[[label]])) > 10, labels
  )
  crossed <- grepl(":", labels) & vapply(
    strsplit(labels, ":"), function(parts) any(parts %in% large), NA
  )
  absorbed <- c(large, sub(":", "^", labels[crossed]))
  variables <- as.character(attr(terms, "variables"))[-1]
  response <- variables[[1]]
  if (is.factor(w$data[[response]])) response <- sprintf("I(as.integer(%s) - 1)", response)
  right <- paste(
    c(setdiff(labels[!crossed], large), variables[attr(terms, "offset")]),
    collapse = " + "
  )
  as.formula(
    paste(response, "~", right, if (length(absorbed) > 0) "|", paste(absorbed, collapse = " + "))
  )
}

parglm_control <- function() parglm::parglm.control(method = "FAST", nthreads = threads)

formula_fitters <- list(
  fastirls = function(w) with_prior(quote(fastirls::fastglm(w$formula, w$family, w$data)), w),
  glm = function(w) with_prior(quote(glm(w$formula, w$family, w$data)), w),
  fastglm = function(w) {
    m <- as_matrices(w)
    fastglm::fastglm(m$x, m$y, w$family, m$weights, m$offset, method = 2)
  },
  parglm = function(w) {
    with_prior(quote(parglm::parglm(w$formula, w$family, w$data, control = parglm_control())), w)
  },
  speedglm = function(w) {
    with_prior(quote(speedglm::speedglm(w$formula, w$data, w$family, method = "Cholesky")), w)
  },
  fixest = function(w) {
    call <- quote(
      fixest::feglm(w$fixest, w$data, w$family, vcov = "iid", nthreads = threads, notes = FALSE)
    )
    with_prior(call, w, ~prior)
  }
)

matrix_fitters <- list(
  fastirls = function(x, y, family) fastirls::fastglm_fit(x, y, family = family),
  glm = function(x, y, family) glm.fit(x, y, family = family),
  fastglm = function(x, y, family) fastglm::fastglmPure(x, y, family, method = 2, tol = 1e-8),
  parglm = function(x, y, family) {
    parglm::parglm.fit(x, y, family = family, control = parglm_control())
  },
  speedglm = function(x, y, family) {
    speedglm::speedglm.wfit(y, x, family = family, method = "Cholesky")
  },
  fixest = function(x, y, family) {
    fixest::feglm.fit(y, x, family = family, vcov = "iid", nthreads = threads, notes = FALSE)
  }
)

peers <- c("fastglm", "parglm", "speedglm", "fixest")

load_peers <- function() for (peer in peers) suppressMessages(loadNamespace(peer))

# A Python that has glum.
glum_python <- Sys.getenv("FASTIRLS_BENCH_GLUM")

# It has libraries of its own.
in_python <- function(...) {
  arguments <- c("-u", "LD_PRELOAD", "-u", "LD_LIBRARY_PATH", glum_python, ...)
  said <- system2("env", shQuote(arguments), stdout = TRUE)
  if (!is.null(attr(said, "status"))) stop("glum failed", call. = FALSE)
  said
}

glum_version <- function() {
  if (nzchar(glum_python)) in_python("-c", "import glum; print(glum.__version__)")
}

# Timed inside Python, at the fastest of its settings that reach this deviance.
glum_seconds <- function(w, deviance) {
  folder <- tempfile()
  dir.create(folder)
  on.exit(unlink(folder, recursive = TRUE))
  terms <- terms(w$formula, data = w$data)
  data <- w$data[all.vars(terms)]
  if (is.factor(data[[1]])) data[[1]] <- as.integer(data[[1]]) - 1
  for (name in names(data)) {
    writeBin(as.double(data[[name]]), file.path(folder, paste0("column-", name)))
  }
  offsets <- as.list(attr(terms, "variables"))[1 + attr(terms, "offset")]
  model <- list(
    columns = names(data), factors = names(Filter(is.factor, data)), response = names(data)[[1]],
    terms = labels(terms), offset = lapply(offsets, function(x) deparse1(x[[2]])),
    incomplete = if (anyNA(data)) "yes", family = tolower(w$family$family), link = w$family$link,
    fits = ceiling(w$fits), deviance = format(deviance, digits = 17)
  )
  lines <- paste0(names(model), ": ", vapply(model, paste, "", collapse = " "))
  writeLines(lines, file.path(folder, "model"))
  found <- as.numeric(in_python(file.path(here, "time-glum.py"), folder))
  agreement(found[[2]], deviance, 1e-6)
  found[[1]]
}

# Seconds for each contender. Ours must equal glm to 1e-7, and each peer reach the same deviance.
# `glum` is a function from that deviance to glum's seconds.
race_fitters <- function(contenders, rounds = 5, glum = NULL) {
  run <- race(contenders, rounds = rounds, function(fit) {
    full <- is.list(.subset2(fit, "engine")) ||
      !is.null(.subset2(fit, "effects")) && !inherits(fit, "parglm")
    table <- if (full) coef(if (is.object(fit)) summary(fit) else summary.glm(fit))[, 1:2]
    list(deviance = fit$deviance, table = table)
  })
  ours <- run$digests$fastirls
  for (peer in intersect(peers, names(contenders))) {
    agreement(run$digests[[peer]]$deviance, ours$deviance, 1e-6)
  }
  error <- if (!is.null(run$digests$glm)) agreement(ours, run$digests$glm, 1e-7)
  times <- c(run$seconds, glum = if (!is.null(glum)) glum(ours$deviance))
  rivals <- times[names(times) %in% c(peers, "glum")]
  c(times, ratio = min(rivals) / times[["fastirls"]], error = error)
}

race_workload <- function(make, contenders = names(formula_fitters), rounds = 5, glum = FALSE) {
  w <- make(size)
  w$fixest <- for_fixest(w)
  in_glum <- if (glum) function(deviance) glum_seconds(w, deviance)
  race_fitters(rounds = rounds, glum = in_glum, lapply(formula_fitters[contenders], function(fit) {
    function() {
      for (again in seq_len(w$fits)) result <- suppressWarnings(fit(w))
      result
    }
  }))
}
