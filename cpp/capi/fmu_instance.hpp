#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "certrom.hpp"

namespace certrom::fmu {

/// A model as a block without memory, evaluated when an output is read after an input has changed.
///
/// The real variables are numbered as certrom/_cli/fmu.py declares them: the parameters, the
/// values (as pairs if complex), the bounds, and the norm bound. Methods throw std::exception.
class Instance {
 public:
  /// @param resources  the file URI of a folder with model.certrom, and with start.txt, which holds
  ///                   the GUID and then the start value of each parameter.
  Instance(const std::string& resources, const std::string& guid);

  void reset() { set_inputs(start_); }
  std::vector<double> inputs() const;
  void set_inputs(const std::vector<double>& inputs);
  void set(std::size_t reference, double value);
  double get(std::size_t reference);
  std::uint8_t status();
  /// The derivative of a value by a parameter.
  double derivative(std::size_t unknown, std::size_t known);

 private:
  struct Folder {
    std::string path;
  };
  Instance(const Folder& folder, const std::string& guid);

  Model model_;
  Workspace workspace_;
  std::size_t first_value_, first_bound_;
  std::vector<double> start_, reals_, jacobian_;
  std::uint8_t status_ = 0;
  bool evaluated_ = false;
  bool differentiated_ = false;
};

}  // namespace certrom::fmu
