"""The stored models of tests/data, and the tables of numbers that go with them."""

import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import certrom as cr

DATA = Path(__file__).parents[1] / "data"
MODELS = sorted(DATA.glob("format*/*.certrom"))
ROD = DATA / "format1" / "rod.certrom"
TRANSIENT = DATA / "format1" / "transient" / "rod.certrom"

_HEADER = "point, status, norm bound, bounds, values, exact values, Jacobian if there is one"


def jacobian_if_any(model, points):
    """An interpolated inverse has no derivatives; this gives (N, l, 0) for it."""
    if model._core.is_differentiable:
        with warnings.catch_warnings(action="ignore", category=cr.CertificationWarning):
            return model.jacobian(points)
    return model.evaluate(points).values[..., None][..., :0]


def joint_bound(result):
    """The bound in norm as C gives it, for all the loads together."""
    return np.hypot.reduce(result.norm_bound.reshape(len(result.status), -1), axis=1)


def write_numbers(path, model, problem, points):
    result = model.evaluate(points)
    exact = np.full_like(result.values, np.nan)
    exact[result.certified] = problem.solve_outputs(points[result.certified])
    fields = (result.bounds, result.values, exact, jacobian_if_any(model, points))
    pairs = [np.ascontiguousarray(each.reshape(len(points), -1)).view(float) for each in fields]
    table = np.column_stack([points, result.status, joint_bound(result), *pairs])
    np.savetxt(path, table, fmt="%.17g", header=_HEADER)


def read_numbers(path, model):
    """The fields of the header, by name, for the model that was stored at ``path``."""
    table = np.loadtxt(path.with_suffix(".txt"))
    d = len(model.parameters)
    one = model.evaluate(table[0, :d]).values
    l, dtype, shape = one.size, one.dtype, (len(table), *one.shape)
    points, status, norm_bound, bounds, rest = np.split(table, np.cumsum([d, 1, 1, l]), axis=1)
    values, exact, jacobian = np.split(rest.copy().view(dtype), [l, 2 * l], axis=1)
    return SimpleNamespace(
        points=points,
        status=status[:, 0],
        norm_bound=norm_bound[:, 0],
        bounds=bounds.reshape(shape),
        values=values.reshape(shape),
        exact=exact.reshape(shape),
        jacobian=jacobian.reshape(*shape, -1),
    )
