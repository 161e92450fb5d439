# The fits use the instruction set that FASTIRLS_TARGET names, or else the widest.
if (nzchar(Sys.getenv("FASTIRLS_TARGET"))) {
  widest <- simd_use(Sys.getenv("FASTIRLS_TARGET"))
  withr::defer(simd_use(widest), teardown_env())
}
