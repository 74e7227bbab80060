// The stored models of tests/data, with the numbers that Python got from them.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "certrom.h"

namespace testing {

struct Numbers {
  Numbers(const certrom_model* model, std::size_t count);

  /// Fills everything; the Jacobians only if the model has them.
  void compute(const certrom_model* model, certrom_workspace* workspace, const double* points);
  /// Bit for bit.
  bool operator==(const Numbers& other) const;

  std::vector<double> values, bounds, norm_bounds, jacobians;
  std::vector<std::uint8_t> status;
};

class Stored {
 public:
  /// Loads the model on the named kernels, or the default ones, and makes a workspace.
  explicit Stored(const std::string& name, const std::string& isa = "");
  Stored(const Stored&) = delete;
  Stored& operator=(const Stored&) = delete;
  ~Stored();

  /// The stored points over and over, `length` in all.
  std::vector<double> repeated_points(std::size_t length) const;

  certrom_model* const model;
  certrom_workspace* workspace = nullptr;
  std::size_t count = 0;
  std::vector<double> points;
  std::vector<double> exact;  ///< from full solves
  Numbers expected;
};

std::string stored_path(const std::string& file);
std::string read_file(const std::string& path);
void force_isa(const std::string& isa);

/// Calls `body` with the name of each kernel set that runs here.
void for_kernels(const std::function<void(const std::string&)>& body);
/// And for each stored steady model on those.
void for_stored(const std::function<void(Stored&)>& body);

}  // namespace testing
