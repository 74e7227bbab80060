// The size of a sparse factor, found before any memory is spent on it.
#include <cstdint>
#include <vector>

#include "bindings/bindings.hpp"

namespace certrom::bindings {
namespace {

using Integers = py::array_t<std::int64_t, py::array::c_style | py::array::forcecast>;

/// The entries of Cholesky's factor of a symmetric CSR pattern, eliminated in its own order.
///
/// Row i of the factor holds the paths from the entries of row i to i in the elimination tree.
std::int64_t factor_entries(const Integers& indptr, const Integers& indices) {
  const std::int64_t size = indptr.size() - 1, *starts = indptr.data(), *columns = indices.data();
  std::vector<std::int64_t> tree(static_cast<std::size_t>(size), -1), visits(tree);
  std::int64_t *parent = tree.data(), *visitor = visits.data(), entries = size;
  for (std::int64_t row = 0; row < size; ++row) {
    for (std::int64_t at = starts[row]; at < starts[row + 1]; ++at) {
      for (std::int64_t j = columns[at]; j < row && visitor[j] != row; j = parent[j], ++entries) {
        if (parent[j] < 0) parent[j] = row;
        visitor[j] = row;
      }
    }
  }
  return entries;
}

}  // namespace

void bind_fill(py::module_& module) { module.def("factor_entries", &factor_entries); }

}  // namespace certrom::bindings
