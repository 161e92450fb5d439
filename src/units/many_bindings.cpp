// The bindings for many fits of one design.
#include "bindings/many.cpp"
