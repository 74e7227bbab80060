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

// Each step of a descent waits for the one before, so several points descend side by side.
void Partition::locate(const double* points, Index count, Index length, Index* cells) const {
  constexpr Index kAbreast = 8;
  Index done = 0;
  for (; !cuts_.empty() && done + kAbreast <= count; done += kAbreast) {
    Index nodes[kAbreast] = {};
    for (Index all = 0; all >= 0;) {  // negative once every node is
      all = -1;
      for (Index i = 0; i < kAbreast; ++i) {
        const Index arrived = -Index{nodes[i] < 0};
        const Index next = child(nodes[i] & ~arrived, points + (done + i) * length);
        all &= nodes[i] = (nodes[i] & arrived) | (next & ~arrived);
      }
    }
    for (Index i = 0; i < kAbreast; ++i) cells[done + i] = -1 - nodes[i];
  }
  for (; done < count; ++done) cells[done] = locate(points + done * length);
}

}  // namespace certrom
