# The time `zone` and the `locale`, on which the meaning of a formula's times and text depends.
# Workers take those of the main process.

own_conventions <- function(zone = own_zone()) {
  list(zone = zone, locale = vapply(c("LC_CTYPE", "LC_COLLATE", "LC_TIME"), Sys.getlocale, ""))
}

# In a container, Sys.timezone() prints the complaints of systemd.
own_zone <- function() {
  link <- Sys.readlink("/etc/localtime")
  is_named <- !nzchar(Sys.getenv("TZ")) && grepl("zoneinfo/", link, fixed = TRUE)
  if (is_named) sub(".*zoneinfo/", "", link) else suppressWarnings(Sys.timezone())
}

# Returns a function that undoes it. A locale that this machine lacks stays as it is.
adopt_conventions <- function(conventions) {
  # R's collation heeds these two variables before the locale.
  variables <- Sys.getenv(c("TZ", "LC_ALL", "LC_COLLATE"), NA)
  before <- own_conventions(NA)$locale
  differing <- names(before)[before != conventions$locale]
  set_locale <- function(locale) {
    nzchar(suppressWarnings(Map(Sys.setlocale, differing, locale[differing])))
  }
  if (!is.na(conventions$zone)) Sys.setenv(TZ = conventions$zone)
  if (length(differing) > 0L) Sys.unsetenv(c("LC_ALL", "LC_COLLATE"))
  if ("LC_CTYPE" %in% differing[!set_locale(conventions$locale)] && !l10n_info()[["UTF-8"]]) {
    suppressWarnings(Sys.setlocale("LC_CTYPE", "C.UTF-8"))
  }
  function() {
    Sys.unsetenv(names(variables))
    if (!all(is.na(variables))) do.call(Sys.setenv, as.list(variables[!is.na(variables)]))
    set_locale(before)
  }
}
