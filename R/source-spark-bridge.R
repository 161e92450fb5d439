# The Java classes of inst/spark, which Spark's own compiler, Janino, builds once for a connection.
# So they fit whichever Spark it is, and need no JDK.

call_java <- function(object, method, ...) sparklyr::invoke(object, method, ...)

# The connection `sc`, its `key` and `java` Bridge, and how the executors run R: the `commands` to
# try, the `libraries` that the user has named, and the `threads` of a task.
spark_bridge <- function(sc) {
  check_spark_connection(sc)
  context <- sparklyr::spark_context(sc)
  key <- paste(call_java(context, "applicationId"), call_java(context, "startTime"))
  if (!identical(the$spark[[key]]$sc, sc)) {
    the$spark[[key]] <- c(
      list(key = key, sc = sc, java = installed_bridge(sc)),
      worker_settings(call_java(context, "getConf"))
    )
  }
  the$spark[[key]]
}

check_spark_connection <- function(sc) {
  if (inherits(sc, c("pyspark_connection", "livy_connection"))) {
    abort_input(
      "spark_source() needs Spark's own driver, which Spark Connect and Livy do not expose. ",
      "Connect from a machine of the cluster, or bring the rows here with dbi_source()."
    )
  }
  check_connected(sc)
  version <- sparklyr::spark_version(sc)
  if (version < "3.4") {
    abort_input("spark_source() needs Spark 3.4 or later, but this is ", format(version), ".")
  }
}

# sparklyr would wait for a month on a driver that has died, and whose sockets are at their end.
is_connected <- function(sc) {
  sparklyr::connection_is_open(sc) &&
    !(inherits(sc$gateway, "sockconn") && all(socketSelect(sc[c("backend", "gateway")], FALSE, 0)))
}

check_connected <- function(sc) {
  if (!is_connected(sc)) {
    abort_failure(
      "The connection to Spark is closed, or its driver has died. Connect again, and make the ",
      "source anew."
    )
  }
}

installed_bridge <- function(sc) {
  # Spark cannot replace a class, and other R sessions may share the application.
  package <- basename(tempfile("fastirls"))
  files <- list.files(system.file("spark", package = "fastirls"), "[.]janino$", full.names = TRUE)
  lines <- unlist(lapply(files, readLines))
  is_import <- startsWith(lines, "import ")
  code <- c(
    paste0("package ", package, ";"), unique(lines[is_import]),
    lines[!is_import & !startsWith(lines, "package ")]
  )
  compiler <- sparklyr::invoke_new(sc, "org.codehaus.janino.SimpleCompiler")
  with_input_errors(
    call_java(compiler, "cook", paste(code, collapse = "\n")),
    "fastirls does not work with this version of Spark"
  )
  loader <- call_java(compiler, "getClassLoader")
  java <- call_java(call_java(loader, "loadClass", paste0(package, ".Bridge")), "newInstance")
  classes <- sparklyr::j_invoke(compiler, "getBytecodes")
  call_java(java, "install", sparklyr::spark_context(sc), classes, package)
  java
}

worker_settings <- function(conf) {
  setting <- function(name, default) {
    if (call_java(conf, "contains", name)) call_java(conf, "get", name) else default
  }
  rscript <- paste0("Rscript", if (.Platform$OS.type == "windows") ".exe")
  named <- unlist(strsplit(setting("spark.r.libpaths", character()), ",", fixed = TRUE))
  list(
    commands = setting("spark.r.command", paste0(file.path(R.home("bin"), rscript), "\nRscript")),
    libraries = named, threads = as.integer(setting("spark.task.cpus", 1L))
  )
}

# An executor uses its own packages, and then the driver's if it can see them, unless the user has
# named its `libraries`.
worker_script <- function(libraries) {
  last <- if (length(libraries) == 0L) c(dirname(system.file(package = "fastirls")), .libPaths())
  version <- getNamespaceVersion("fastirls")[[1L]]
  start <- as.call(list(spark_worker, version, libraries, last, own_conventions()))
  paste(deparse(start), collapse = "\n")
}
