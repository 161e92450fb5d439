# A line of progress that rewrites itself, or NULL if none is wanted. `setting` is the control's.
new_progress <- function(setting, is_interactive = interactive(), delay = 2) {
  if (!(setting %||% is_interactive)) {
    return(NULL)
  }
  started <- proc.time()[["elapsed"]]
  if (isTRUE(setting)) delay <- 0
  width <- 0L
  list(
    show = function(text) {
      elapsed <- proc.time()[["elapsed"]] - started
      if (elapsed >= delay) {
        line <- sprintf("%s (%.0f s)", text, elapsed)
        message("\r", formatC(line, width = -width), appendLF = FALSE)
        width <<- max(width, nchar(line))
      }
    },
    close = function() {
      if (width > 0L) message("\r", strrep(" ", width), "\r", appendLF = FALSE)
      width <<- 0L
    }
  )
}

show_progress <- function(progress, ...) if (!is.null(progress)) progress$show(paste0(...))

close_progress <- function(progress) if (!is.null(progress)) progress$close()

lapply_with_progress <- function(x, label, setting, f) {
  progress <- new_progress(setting)
  on.exit(close_progress(progress))
  lapply(seq_along(x), function(i) {
    show_progress(progress, label, " ", i, " of ", length(x))
    f(x[[i]])
  })
}

# What the engine calls after each iteration, or NULL if nobody is listening.
iteration_reporter <- function(trace, progress) {
  if (trace) {
    function(iteration, deviance) {
      cat("Deviance = ", deviance, " Iterations - ", iteration, "\n", sep = "")
    }
  } else if (!is.null(progress)) {
    function(iteration, deviance) {
      show_progress(progress, "Iteration ", iteration, ", deviance ", format(deviance, digits = 10))
    }
  }
}
