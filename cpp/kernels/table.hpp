// The block operations that every method is written against.
//
// This header is compiled for several instruction sets, so it holds plain data and no code: the
// linker could otherwise keep a wide copy of a shared inline function for every caller.
#pragma once

#include "kernels/index.hpp"
#include "kernels/multipliers.hpp"

namespace certrom {

/// Bit w stands for lane w.
using LaneMask = unsigned;

/// Which entries of a matrix are neighbours in memory.
enum class Layout { kRows, kColumns };

/// One matrix at several parameter points, in the layout of its kernel set. An entry is one double
/// for each lane, followed by as many imaginary parts if it is complex.
struct Block {
  double* data = nullptr;
  Index rows = 0;
  Index cols = 0;
  Index stride = 1;  ///< entries from one row, or column, to the next
  bool is_complex = false;
  bool is_one = false;  ///< known to be the number 1, so that products with it can be skipped
};

/// Rows of a panel: eight running sums hide the latency of two multiply-add units.
constexpr Index kPanelRows = 8;

/// Rows of constant terms, whose columns outside [first, last) are zero and not stored.
struct Panel {
  const double* data;  ///< indexed by column, term, row
  Index first;
  Index last;
};

/// The constant terms T_q of a matrix sum_q c_q T_q, in panels of `kPanelRows` rows.
struct Packed {
  const Panel* panels = nullptr;
  Index terms = 0;
  Index rows = 0;
  Index cols = 0;
  bool is_complex = false;  ///< of the sum
  Index planes = 1;  ///< doubles an entry: real terms with complex coefficients store only one
};

enum class Update { kSet, kAdd, kSubtract };

/// Whether an operand is taken as it is, or as its conjugate transpose.
enum class Use { kPlain, kAdjoint };

/// The operations on one kind of entry. Factors have a layout of their table's own choosing.
struct Kernels {
  /// out = the window of sum_q c_q T_q at (row, col), made of whole panels. With `lower`, entries
  /// above the diagonal are unspecified.
  void (*assemble)(const Block& out, const Packed& terms, const Block& c, Index row, Index col,
                   bool lower);
  /// out (update) sum_jq z[j * terms + q] T_q[:, j], for a column `out` and a contiguous z.
  void (*apply)(const Block& out, const Packed& terms, const Block& z, Update update);
  /// Column q of out = use(T_q) v, for a contiguous v.
  void (*images)(const Block& out, const Packed& terms, Use use, const Block& v);
  /// c (update) use(a) b.
  void (*multiply)(const Block& c, const Block& a, Use use, const Block& b, Update update);
  /// The lower triangle of c (update) a^H a.
  void (*gram)(const Block& c, const Block& a, Update update);
  /// a = C C^H in place, from its lower triangle. Returns the lanes that met a pivot not above
  /// `tolerance` times its diagonal entry; the other lanes stay valid.
  LaneMask (*cholesky)(const Block& a, double tolerance);
  /// b = use(C)^-1 b.
  void (*solve_triangle)(const Block& factor, Use use, const Block& b);
  /// P a = L U in place. Without `KernelSet::exchanges_rows`, callers must check the residual.
  void (*lu)(const Block& a, const Block& pivots);
  /// The same for a = a^T, from its lower triangle and in half of the work. `pivots` has entries
  /// like those of a. Lanes only.
  void (*symmetric_lu)(const Block& a, const Block& pivots);
  /// b = use(a)^-1 b.
  void (*solve_lu)(const Block& factor, const Block& pivots, Use use, const Block& b);
  /// d = Q C^H with Q in place of d, skipping dependent columns. Eigen only.
  void (*orthogonalize)(const Block& d, const Block& factor);

  /// out (update) use(a).
  void (*copy)(const Block& out, const Block& a, Use use, Update update);
  /// out[i * b.rows + j] = a_i b_j, for columns; out and b are contiguous.
  void (*kron)(const Block& out, const Block& a, const Block& b);
  /// Fills a Hermitian matrix from its lower triangle, and multiplies it by a real 1 x 1 block.
  void (*mirror_scaled)(const Block& a, const Block& factor);
  /// out = |a| entry by entry; out is real.
  void (*magnitudes)(const Block& out, const Block& a);
  /// The lanes in which an entry is not finite.
  LaneMask (*not_finite)(const Block& a);
  /// out = the sum of |a_ij|^2; out is real and 1 x 1.
  void (*sum_of_squares)(const Block& out, const Block& a);
};

/// Orthogonal reductions of one real symmetric matrix. Their blocks are by columns in every set,
/// and each multiplies `carried` by its transformation, from the right.
struct Spectral {
  /// Q^T a Q has `diagonal` and, next to it, `beside`. Spoils a, whose entries must not be much
  /// above 1. The scratch holds a column of a and one of `carried`.
  void (*tridiagonalize)(const Block& a, const Block& carried, double* diagonal, double* beside,
                         double* scratch);
  /// Leaves the eigenvalues of that matrix in `diagonal`. False if they did not converge.
  bool (*diagonalize)(const Block& carried, double* diagonal, double* beside);
};

struct KernelSet {
  const char* name;
  Index width;
  Layout layout;
  bool exchanges_rows;
  Kernels real;
  Kernels complex;  ///< empty in the layout by columns
  /// A stability bound from the coefficients' parts, which are rows of aligned lanes like the rest.
  void (*stability)(const Multipliers& data, const double* real, const double* imag, double* alpha,
                    double* scratch);
  /// Null, or the set that spends the same instructions on one real point.
  const KernelSet* single;
  /// Null, or the set with twice the lanes, for small real models.
  const KernelSet* twin = nullptr;
  Index vectors = 1;       ///< that make up the lanes
  Spectral spectral = {};  ///< of a set for one point
};

extern const KernelSet kEigenKernels;
extern const KernelSet kGenericKernels;
extern const KernelSet kNeonKernels;
extern const KernelSet kAvx2Kernels;
extern const KernelSet kAvx512Kernels;

}  // namespace certrom
