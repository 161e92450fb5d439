#!/usr/bin/env bash
# Installs fastirls for this user, with what it needs, and fits a real model beside glm.
set -euo pipefail
users_libraries=${R_LIBS:-}
source "$(dirname "$0")/setup.sh"

need_r
# What is installed here must be found by any later R session, not only by these scripts.
export R_LIBS=$users_libraries
library=$(packages library)
dependencies=$library
install_package
Rscript "$root/tools/demo.R"
