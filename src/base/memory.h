// How much memory this process may use.
#pragma once

namespace fastirls {

// In bytes: the machine's, or its control group's if that is less. Infinite if it is not known.
double machine_memory();

}  // namespace fastirls
