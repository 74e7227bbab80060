"""Shares the variance of each temperature out among the conductivities."""

from plate import plate
from scipy import stats

import certrom as cr

problem = plate()
model = cr.reduce(problem, rtol=1e-4)

# SciPy puts the points in columns.
indices = stats.sobol_indices(
    func=lambda points: model(points.T).T,
    n=2**14,
    dists=[stats.loguniform(r.low, r.high) for r in model.parameters.values()],
    random_state=0,
)

print("total indices of", ", ".join(model.parameters))
for name, row in zip(model.output_names, indices.total_order, strict=True):
    print(f"{name:>8}", row.round(3))
