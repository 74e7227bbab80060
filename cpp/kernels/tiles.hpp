// Loops whose lengths are known at compile time, so that their sums stay in registers.
#pragma once

#include "kernels/entry.hpp"

namespace certrom {
namespace {

CERTROM_INLINE Index least(Index a, Index b) { return a < b ? a : b; }
CERTROM_INLINE Index most(Index a, Index b) { return a > b ? a : b; }

template <int N>
struct Size {
  static constexpr int value = N;
};

/// Calls body(Size<min(n, Max)>) for n >= 1, so that edge tiles are unrolled like whole ones.
template <int Max, class Body>
CERTROM_INLINE void with_size(Index n, const Body& body) {
  if constexpr (Max > 1) {
    if (n < Max) return with_size<Max - 1>(n, body);
  }
  body(Size<Max>{});
}

/// Calls body(start, Size<length>) on consecutive pieces of [begin, end).
template <int Max, class Body>
CERTROM_INLINE void for_tiles(Index begin, Index end, const Body& body) {
  for (; begin + Max <= end; begin += Max) body(begin, Size<Max>{});
  if constexpr (Max > 1) {
    if (begin < end) with_size<Max - 1>(end - begin, [&](auto size) { body(begin, size); });
  }
}

/// The part of a panel that `Kernels::assemble` writes to the rows of `out` from `top`.
struct Window {
  CERTROM_INLINE Window(const Block& out, const Packed& terms, Index top, Index row, Index col,
                        bool lower) {
    const Panel panel = terms.panels[(row + top) / kPanelRows];
    height = least(kPanelRows, out.rows - top);
    skew = lower ? row + top - col : out.cols;
    cols = least(out.cols, skew + height);
    begin = least(most(panel.first - col, 0), cols);
    end = least(most(panel.last - col, begin), cols);
    const Index skipped = begin < end ? col + begin - panel.first : 0;
    data = panel.data + skipped * terms.terms * height * terms.planes;
  }

  Index height;
  Index cols;
  Index skew;          ///< column j is needed from row j - skew on
  Index begin, end;    ///< the columns that are not zero
  const double* data;  ///< of column `begin`
};

}  // namespace
}  // namespace certrom
