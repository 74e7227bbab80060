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
    while (node >= 0) node = child(node, point);
    return -1 - node;
  }
  /// The same for `count` points of `length` numbers each.
  void locate(const double* points, Index count, Index length, Index* cells) const;

 private:
  Index child(Index node, const double* point) const {
    const Cut& cut = cuts_[static_cast<std::size_t>(node)];
    return cut.children[point[cut.parameter] >= cut.threshold];
  }

  struct Cut {
    Index parameter;
    double threshold;
    Index children[2];
  };
  std::vector<Cut> cuts_;
};

}  // namespace certrom
