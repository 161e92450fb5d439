// Many fits of one design.
#include "many/members.cpp"
#include "many/plain_fit.cpp"
#include "many/plain_theta.cpp"
