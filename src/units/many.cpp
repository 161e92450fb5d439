// Many fits of one design.
#include "many/expanded_design.cpp"
#include "many/members.cpp"
#include "many/plain_fit.cpp"
#include "many/plain_theta.cpp"
