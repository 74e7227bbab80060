#pragma once

#include "methods/projection.hpp"

namespace certrom {

/// The derivatives of a solution's values, outputs x parameters for one load after another; NaN
/// where there is none.
///
/// Every projection is a system K w = f with values s = J w, so s' = J' w + J K^-1 (f' - K' w).
/// The factors of the solution serve again, from whichever side has fewer columns.
///
/// @pre projection.is_differentiable()
Block jacobian(Ops& ops, const Weights& at, const Slopes& slopes, const Projection& projection,
               const Solution& solution);

/// out += the derivatives of sum_q c_q T_q v, given those of c.
void add_slopes(Ops& ops, const Block& out, const Affine& terms, const Block& slopes,
                const Block& v);

}  // namespace certrom
