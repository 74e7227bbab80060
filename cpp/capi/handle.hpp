#pragma once

#include <memory>
#include <string>
#include <vector>

#include "kernels/table.hpp"
#include "model/description.hpp"

namespace certrom {
class Model;
namespace transient {
struct Model;
}
}  // namespace certrom

/// Holds a model of one kind, and null for the other.
struct certrom_model {
  std::shared_ptr<const certrom::Model> steady;
  std::shared_ptr<const certrom::transient::Model> transient;
  const certrom::KernelSet& kernels;
  std::vector<certrom::Parameter> parameters;
  std::vector<std::string> entry_names, input_names;
  std::string guarantee, explanation;
};
