#include "runtime/partition.hpp"

#include "model/choice.hpp"

namespace certrom {

Partition::Partition(const nlohmann::json& cuts, Index parameters, Index cells) {
  const auto count = static_cast<Index>(cuts.size());
  if (count != cells - 1) throw FormatError("the model's cuts do not match its cells");
  for (const auto& cut : cuts) {
    const auto child = [&](std::size_t position) {
      const Index node = integer(cut.at(position), -cells, count - 1);
      if (node >= 0 && node <= static_cast<Index>(cuts_.size())) {
        throw FormatError("the model's cuts do not form a tree");
      }
      return node;
    };
    cuts_.push_back(
        {integer(cut.at(0), 0, parameters - 1), cut.at(1).get<double>(), {child(2), child(3)}});
  }
}

}  // namespace certrom
