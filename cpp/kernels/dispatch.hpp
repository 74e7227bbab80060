#pragma once

#include <string>
#include <vector>

#include "kernels/table.hpp"

namespace certrom {

/// The kernel sets that this processor and its operating system can run, fastest first.
std::vector<const KernelSet*> available_kernels();

/// The set called `name`; for an empty name, the one that CERTROM_ISA names, or else the fastest.
/// @throws std::invalid_argument if that set cannot run here.
const KernelSet& choose_kernels(const std::string& name = "");

}  // namespace certrom
