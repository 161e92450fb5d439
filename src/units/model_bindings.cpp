// The bindings that need Armadillo.
#include "bindings/design.cpp"
#include "bindings/effects.cpp"
#include "bindings/family.cpp"
#include "bindings/fit.cpp"
#include "bindings/likelihood.cpp"
#include "bindings/path.cpp"
#include "bindings/r_model.cpp"
#include "bindings/shortcut.cpp"
