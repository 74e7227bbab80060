#include "methods/weights.hpp"

#include <nlohmann/json.hpp>

#include "model/choice.hpp"

namespace certrom {

TestWeights::TestWeights(const nlohmann::json& kind, const Terms& terms, bool and_fixed)
    : kind_(choice<Kind>(kind, {"fixed", "operator", "inverse"})) {
  if (is_fixed()) return;
  count_ = kind_ == Kind::kOperator ? terms.op : terms.inverse;
  if (count_ == 0) throw FormatError("a test space needs an interpolated inverse that is missing");
  count_ += and_fixed ? 1 : 0;
}

Block TestWeights::weights(Ops& ops, const Weights& at) const {
  if (is_fixed()) return at.one;
  const Block varying = kind_ == Kind::kOperator ? ops.conjugated(at.op) : at.inverse;
  if (varying.rows == count_) return varying;
  const Block all = ops.vector(count_, varying.is_complex);
  ops.copy(ops.rows(all, 0, varying.rows), varying);
  ops.copy(ops.rows(all, varying.rows, 1), at.one);
  return all;
}

}  // namespace certrom
