// The tests' program. Those of the kernels try every instruction set, and the others use the one
// that FASTIRLS_TARGET names, or else the widest.
#define DOCTEST_CONFIG_IMPLEMENT
#include <doctest/doctest.h>

#include <cstdlib>
#include <iostream>
#include <string>

#include "targets/target.h"

int main(int count, char** arguments) {
  using namespace fastirls;
  if (const char* name = std::getenv("FASTIRLS_TARGET")) {
    const std::vector<const Target*> targets = available_targets();
    const auto found = std::find_if(targets.begin(), targets.end(), [&](const Target* target) {
      return std::string(name) == target->name;
    });
    if (found == targets.end()) {
      std::cerr << "This build or this processor lacks the instruction set " << name << ".\n";
      return 1;
    }
    chosen_target() = *found;
  }
  return doctest::Context(count, arguments).run();
}
