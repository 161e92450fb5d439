// The bindings that need no Armadillo.
#include "bindings/deferred.cpp"
#include "bindings/frame.cpp"
#include "bindings/machine.cpp"
#include "bindings/scan.cpp"
#include "bindings/store.cpp"
#include "bindings/terms.cpp"
#include "bindings/text.cpp"
