// The bindings that need no Armadillo.
#include "bind_frame.cpp"
#include "bind_machine.cpp"
#include "bind_scan.cpp"
#include "bind_spool.cpp"
#include "bind_text.cpp"
