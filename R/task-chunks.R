# A task whose rows are out of memory has `chunks(operation, merge, ...)`, which runs an operation
# on the chunk stores and merges their answers.

# Gives a task whose rows are out of memory the function through which the engine sweeps them. The
# engine may give that the `name`, the `link` and the `parameter` of another family than the task's.
connected <- function(task) {
  if (!is.null(task[["chunks"]])) {
    model <- sweep_model(task)
    task$sweep <- function(request, distribution = list()) {
      model$family[names(distribution)] <- distribution
      task$chunks("sweep_chunks", merge_sums, model, request)
    }
  }
  task
}

# f(task, ...) for rows in memory. On a source, that of each chunk's task, combined by `merge`,
# whose first argument may be NULL. Both are sent to the workers, so neither may be a closure over
# data.
reduce_rows <- function(task, f, merge, ...) {
  if (is.null(task[["chunks"]])) {
    return(f(task, ...))
  }
  task$chunks("reduce_chunks", merge, sweep_model(task), f, merge, ...)
}

# What a chunk store needs to know of a task. With `working`, the response is the working residuals
# of another such model, which has `previous` and `coefficients` too.
sweep_model <- function(task) {
  model <- list(
    family = task$family, ids = task$design$ids, scaling = task$design$scaling,
    working = task[["working"]], view = task[["view"]], predictors = task$design[["predictors"]],
    likelihood = task[["likelihood"]], margins = task[["margins"]], member = task[["member"]],
    levels = length(task$design[["absorbed"]]$empty), random = portable_random(task[["random"]])
  )
  # A native family needs its object only to name itself in errors, which came before any sweep.
  if (task$family$native) model$family$object <- task$family$object[c("family", "linkfun")]
  model
}

# The task that such a model describes, from one with all the terms and the response as it was read.
as_modelled <- function(task, model) {
  task$design <- with_scaling(select_terms(task$design, model$ids), model$scaling)
  task[c("likelihood", "margins")] <- model[c("likelihood", "margins")]
  with_predictors(with_view(task, model$view), model$predictors)
}

merge_sums <- function(a, b) if (is.null(a)) b else engine_merge(a, b)
