"""Estimates how often the middle of the plate is too hot, with the answer that full solves give.

The bounds decide nearly every point. Only those whose interval holds the limit need a full solve.
"""

import numpy as np
from plate import plate

import certrom as cr

problem = plate()
model = cr.reduce(problem, rtol=1e-3)
sensor, limit = model.output_names.index("middle"), 20.0

points = problem.sample(100_000, rng=0)
result = model.evaluate(points)
values, bounds = result.values[:, sensor], result.bounds[:, sensor]
fails = result.certified & (values - bounds > limit)
holds = result.certified & (values + bounds <= limit)
undecided = ~(fails | holds)
low, high = fails.mean(), 1 - holds.mean()
print(f"From the bounds alone, {low:.3%} to {high:.3%} of {len(points):,} points fail.")

fails[undecided] = problem.solve_outputs(points[undecided])[:, sensor] > limit
probability = fails.mean()
deviation = np.sqrt(probability * (1 - probability) / len(points))
print(f"After {undecided.sum()} full solves: {probability:.3%}, ± {deviation:.3%} from sampling.")
