"""Finds three conductivities from four noisy temperatures, by least squares with the Jacobian."""

import numpy as np
from plate import plate
from scipy.optimize import least_squares

import certrom as cr

problem = plate()
model = cr.reduce(problem, rtol=1e-5)

truth, noise = np.array([0.5, 3.0, 1.2]), 1e-3
measured = problem.solve_outputs(truth) + noise * np.random.default_rng(0).standard_normal(4)

fit = least_squares(
    lambda point: model(point) - measured, x0=np.ones(3), jac=model.jacobian, bounds=(0.2, 5)
)
deviations = noise * np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))
model_error = model.evaluate(fit.x).bounds.max()

for name, found, deviation, true in zip(model.parameters, fit.x, deviations, truth, strict=True):
    print(f"{name} = {found:.4f} ± {deviation:.4f} (truly {true})")
print(f"{fit.nfev} evaluations. The model errs by at most {model_error:.1e}; the noise is {noise}.")
