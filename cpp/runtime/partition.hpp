#pragma once

#include <nlohmann/json_fwd.hpp>
#include <vector>

#include "kernels/index.hpp"

namespace certrom {

/// A binary tree that assigns each point to a cell.
class Partition {
 public:
  /// `cuts` lists [parameter, threshold, below, above], the root first. A child is a later cut, or
  /// -1 - i for cell i. A point on a threshold goes above.
  Partition(const nlohmann::json& cuts, Index parameters, Index cells);

  Index locate(const double* point) const {
    Index node = cuts_.empty() ? -1 : 0;
    while (node >= 0) {
      const Cut& cut = cuts_[static_cast<std::size_t>(node)];
      node = cut.children[point[cut.parameter] >= cut.threshold];
    }
    return -1 - node;
  }

 private:
  struct Cut {
    Index parameter;
    double threshold;
    Index children[2];
  };
  std::vector<Cut> cuts_;
};

}  // namespace certrom
