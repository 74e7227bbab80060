"""The stored models of tests/data, and the tables of numbers that go with them."""

import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import certrom as cr

DATA = Path(__file__).parents[1] / "data"
MODELS = sorted(DATA.glob("format*/*.certrom"))
ROD = DATA / "format1" / "rod.certrom"

_HEADER = "point, status, norm bound, bounds, values, exact values, Jacobian if there is one"


def jacobian_if_any(model, points):
    """An interpolated inverse has no derivatives; this gives (N, l, 0) for it."""
    if model._core.is_differentiable:
        with warnings.catch_warnings(action="ignore", category=cr.CertificationWarning):
            return model.jacobian(points)
    return model.evaluate(points).values[..., None][..., :0]


def write_numbers(path, model, problem, points):
    result = model.evaluate(points)
    exact = np.full_like(result.values, np.nan)
    exact[result.certified] = problem.solve_outputs(points[result.certified])
    fields = (result.values, exact, jacobian_if_any(model, points).reshape(len(points), -1))
    pairs = [np.ascontiguousarray(field).view(float) for field in fields]
    table = np.column_stack([points, result.status, result.norm_bound, result.bounds, *pairs])
    np.savetxt(path, table, fmt="%.17g", header=_HEADER)


def read_numbers(path, model):
    """The fields of the header, by name, for the model that was stored at ``path``."""
    table = np.loadtxt(path.with_suffix(".txt"))
    d, l = len(model.parameters), len(model.output_names)
    dtype = model.evaluate(table[0, :d]).values.dtype
    points, status, norm_bound, bounds, rest = np.split(table, np.cumsum([d, 1, 1, l]), axis=1)
    values, exact, jacobian = np.split(rest.copy().view(dtype), [l, 2 * l], axis=1)
    return SimpleNamespace(
        points=points,
        status=status[:, 0],
        norm_bound=norm_bound[:, 0],
        bounds=bounds,
        values=values,
        exact=exact,
        jacobian=jacobian.reshape(len(table), l, -1),
    )
