"""Exact solutions of E u' + A u = B f, small problems, and profiles of the inputs."""

from copy import copy
from functools import cache

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import certrom as cr

_LARGEST_DENSE = 400


def matrices(problem, point):
    """A, E, B, L and the offset, as the user gave them."""
    given = problem._definition
    sums = given.operator, given.mass, given.rhs, given.output, given.output_offset
    return [terms.at(np.asarray(point, float)) for terms in sums]


class Exact:
    """A symmetric problem, stepped in its own modes.

    A large one is first projected on Krylov spaces at all the `points` that the run will visit,
    which must match direct solves at complex shifts that had no part in them.
    """

    def __init__(self, problem, points, shortest, steady=None):
        self._problem, self._basis = problem, None
        points = np.atleast_2d(points)
        if problem.size > _LARGEST_DENSE:
            self._basis = _krylov_basis(problem, points, shortest)
        self._state = None
        self.set_parameters(points[0])
        self._amplitudes = self.loads @ (np.zeros(self.loads.shape[1]) + (steady or 0))

    def set_parameters(self, point):
        A, E, B, L, self.offset = matrices(self._problem, point)
        if (V := self._basis) is None:
            A, E, L = A.toarray(), E.toarray(), L.toarray()
        else:
            A, E, B, L = V.T @ (A @ V), V.T @ (E @ V), V.T @ B, L @ V
        times, shapes = scipy.linalg.eigh(E, A)
        if self._state is not None:
            self._amplitudes = shapes.T @ A @ (self._state @ self._amplitudes)
        self.rates, self._state = 1 / np.maximum(times, 1e-300), shapes
        self.loads, self.readings = shapes.T @ B, L @ shapes

    def step(self, inputs, dt):
        with np.errstate(over="ignore"):
            gains = -np.expm1(-self.rates * dt)
        self._amplitudes = self._amplitudes + gains * (self.loads @ inputs - self._amplitudes)
        return self.readings @ self._amplitudes + self.offset

    def simulate(self, times, inputs):
        steps = np.diff(times, prepend=0)
        return np.array([self.step(row, dt) for row, dt in zip(inputs, steps, strict=True)])


def _krylov_basis(problem, points, shortest):
    shifts = np.append(0, np.geomspace(1e-7, 1e2, 14) / shortest)
    basis = np.zeros((problem.size, 0))
    loads = np.hstack([matrices(problem, point)[2] for point in points])
    for point in points:
        A, E, B, L, _ = matrices(problem, point)
        for shift in shifts:
            factor = splu(sp.csc_array(A + shift * E), permc_spec="MMD_AT_PLUS_A")
            # After a switch, the state is a load too; the outputs' own spaces cover that.
            block = scipy.linalg.orth(np.hstack([_unit(loads), _unit(L.T.toarray())]))
            for _ in range(7):
                new = _unit(factor.solve(block))
                for _ in range(2):
                    new -= basis @ (basis.T @ new)
                new, lengths, _ = np.linalg.svd(new, full_matrices=False)
                new = new[:, lengths > 1e-12]
                new = np.linalg.qr(new - basis @ (basis.T @ new))[0]
                basis, block = np.hstack([basis, new]), E @ new
    for point in points:
        A, E, B, L, _ = matrices(problem, point)
        rise = abs(L @ splu(sp.csc_array(A)).solve(B)).max()
        for shift in np.array([3e-6j, 3e-3j, 3j]) / shortest:
            K = sp.csc_array(A + shift * E)
            small = L @ basis @ np.linalg.solve(basis.T @ (K @ basis), basis.T @ B)
            assert abs(small - L @ splu(K).solve(B + 0j)).max() < 1e-7 * rise
    return basis


def _unit(columns):
    return columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)


def step_response(problem, point, time):
    """(l, m), for any matrices, by dense solves. It has about eleven digits.

    The contour is Trefethen, Weideman and Schmelzer's (BIT 46, 2006).
    """
    A, E, B, L, _ = matrices(problem, point)
    count = 28
    angles = np.pi * (2 * np.arange(count // 2) + 1) / count
    turn = 0.6407 * angles
    nodes = count * (0.5017 * angles / np.tan(turn) - 0.6122 + 0.2645j * angles)
    slopes = count * (0.5017 * (1 / np.tan(turn) - turn / np.sin(turn) ** 2) + 0.2645j)
    total = 0
    for node, slope in zip(nodes, slopes, strict=True):
        K = (A + node / time * E).toarray()
        rows = 1 / abs(K).max(axis=1, keepdims=True)
        total += np.exp(node) * slope / node * (L @ np.linalg.solve(rows * K, rows * B))
    return 2 / count * total.imag


def profiles(ratings, dt, count, rng):
    """Named pairs of times (T,) and inputs (T, m) between zero and the ratings."""
    even, k, m = dt * np.arange(1, count + 1), np.arange(count)[:, None], len(ratings)
    growing = np.cumsum(dt * np.geomspace(1, 1e6, count))
    uneven = np.cumsum(dt * 10 ** rng.uniform(0, 3, count))
    shapes = {
        "step": (growing, np.ones((count, m))),
        "pulse": (growing, (k == 0) * np.ones(m)),
        "PWM": (even, (k + 3 * np.arange(m)) % 10 < 4),
        "random": (uneven, rng.random((count, m))),
    }
    return {name: (times, shares * np.array(ratings)) for name, (times, shares) in shapes.items()}


def rod_matrices(n):
    """The conduction and the consistent mass of each half of a unit rod with n nodes."""
    halves = np.zeros((2, 2, n, n))
    for cell in range(n - 1):
        local = np.array([[[1, -1], [-1, 1]], [[2, 1], [1, 2]]]) * [[[n - 1]], [[1 / 6 / (n - 1)]]]
        halves[:, int(2 * cell >= n - 1), cell : cell + 2, cell : cell + 2] += local
    return halves


def rod_arguments(n=41):
    """Two heaters, three sensors, and a film at the right end. All but that film vary."""
    (left, right), (light, heavy) = rod_matrices(n)
    nodes = np.eye(n)
    return {
        "parameters": {"k": cr.LogUniform(0.1, 10), "c": cr.Uniform(1, 3)},
        "operator": [("k", left), (1, right), (2, np.diag(nodes[-1]))],
        "mass": [(1, light), ("c", heavy)],
        "rhs": [(1, nodes[:, [0, n // 3]]), ("c / 10", nodes[:, [n // 2, n // 2]])],
        "output": [(1, nodes[[0, n // 2, n - 1]]), ("-k / 20", nodes[[1, 2, 3]])],
        "input_names": ["chip", "coil"],
        "output_names": ["tip", "middle", "end"],
        "output_offset": "20 + c",
    }


@cache
def rod():
    """That problem, and its model for steps from 1e-3."""
    problem = cr.Problem(**rod_arguments())
    return problem, cr.reduce_transient(problem, min_step=1e-3, ratings=[2, 0.5])


def effectivities(model, problem, point, count=300):
    """The largest bound over the largest error, for each profile and for the worst input.

    "least" is the least ratio at any one step.
    """
    exact, rng = Exact(problem, point, model.min_step), np.random.default_rng(0)
    ratings, ratios, least = np.array(model.ratings), {}, np.inf

    def compared(times, inputs):
        result = model.simulate(point, times, inputs)
        assert result.certified.all()
        return copy(exact).simulate(times, inputs) - result.values, result.bounds

    # The worst input is on at those lags where the error of a step response grows.
    lags = model.min_step * np.geomspace(1, 1e7, 400)
    steps = [compared(lags, np.tile(row, (len(lags), 1)))[0] for row in np.diag(ratings)]
    growth = np.diff(np.stack(steps, axis=2), axis=0, prepend=0)
    sign, output = max(
        ((sign, i) for sign in (1, -1) for i in range(growth.shape[1])),
        key=lambda pair: (pair[0] * growth[:, pair[1]]).clip(0).sum(),
    )
    worst = (sign * growth[::-1, output] > 0) * ratings
    runs = profiles(ratings, model.min_step, count, rng)
    runs["worst"] = np.cumsum(np.diff(lags, prepend=0)[::-1].clip(model.min_step)), worst
    for name, profile in runs.items():
        errors, bounds = compared(*profile)
        ratios[name] = bounds.max() / abs(errors).max()
        least = min(least, (bounds / np.maximum(abs(errors), 1e-300)).min())
    return ratios | {"least": least}


def switched_run(model, problem, points, rng, steps=12):
    """The errors and the bounds of a run through some points. A few of its steps are too short."""
    run, exact, rows = model.start(points[0]), Exact(problem, points, model.min_step), []
    for point in points:
        run.set_parameters(point)
        exact.set_parameters(point)
        for _ in range(steps):
            inputs = rng.random(len(model.ratings)) * model.ratings
            dt = model.min_step * 10 ** rng.uniform(-0.3, 3)
            values, bounds = run.step(inputs, dt)
            rows.append([abs(values - exact.step(inputs, dt)), bounds])
    return np.swapaxes(rows, 0, 1)
