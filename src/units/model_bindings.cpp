// The bindings that need Armadillo.
#include "bind_design.cpp"
#include "bind_effects.cpp"
#include "bind_family.cpp"
#include "bind_fit.cpp"
#include "bind_joint.cpp"
#include "bind_path.cpp"
#include "bind_shortcut.cpp"
#include "r_model.cpp"
