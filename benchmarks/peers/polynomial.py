"""The rival without a certificate: a sparse polynomial, fitted to solves by least squares.

It has Chebyshev polynomials in each parameter's own scale, and points from their density. Its terms
grow where the residual has most of them (Migliorati, 2015), and its solves double until it passes.
"""

import ctypes
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve

from peers import native

FIRST_SOLVES, SOLVES_PER_TERM, MOST_TERMS, GROWTH = 150, 3, 3000, 1.25
#: It passes if its error meets the tolerance at this share of fresh points.
SHARE = 0.999


def _basis(degrees, x):
    values = np.ones((len(degrees), len(x)))
    for column, angles in zip(np.transpose(degrees), np.arccos(x.T), strict=True):
        values *= np.cos(np.arange(column.max() + 1)[:, None] * angles)[column]
    return values


def _neighbours(degrees):
    """The terms that are missing, though all those below them are there."""
    known, steps = set(degrees), np.eye(len(degrees[0]), dtype=int)
    above = {tuple(each) for term in degrees for each in (term + steps).tolist()} - known
    return sorted(
        term
        for term in above
        if all(tuple(each) in known or min(each) < 0 for each in (term - steps).tolist())
    )


@dataclass
class Polynomial:
    """`error` is the relative one at `SHARE` of fresh points; `worst` takes in the corners too."""

    degrees: list
    weights: np.ndarray
    solves: int
    error: float
    worst: float

    @cached_property
    def _recipe(self):
        places = {term: place for place, term in enumerate(self.degrees)}
        axes = [int(np.argmax(term)) for term in self.degrees]
        rows = [
            (places[(*term[:axis], 0, *term[axis + 1 :])], axis, term[axis])
            for term, axis in zip(self.degrees, axes, strict=True)
        ]
        return np.array(rows, np.int64)

    def in_numpy(self, x):
        return _basis(self.degrees, x).T @ self.weights

    def native_call(self, x, isa):
        """The call to time, for points in [-1, 1]."""
        recipe, weights = self._recipe, np.ascontiguousarray(self.weights)
        function = native.library("polynomial_peer", isa).polynomial
        sizes = [*map(ctypes.c_ssize_t, (*x.shape, *weights.shape, recipe[:, 2].max()))]

        def call():
            values = np.empty((len(x), weights.shape[1]))
            function(*sizes, *native.addresses(recipe, weights, x, values))
            return values

        return call


def coordinates(space, points):
    return np.clip(2 * space.to_unit(points) - 1, -1, 1)


def fit(outputs, space, rtol, most_solves):
    """The first polynomial that passes, or else the best with the most solves."""
    rng = np.random.default_rng(0)
    trial = np.vstack([space.sample(10_000, rng), space.corners(1024, rng)])
    truth, trial = outputs(trial), coordinates(space, trial)
    degrees, solves, best = [(0,) * len(space)], FIRST_SOLVES, None
    while solves <= most_solves:
        x = np.cos(np.pi * rng.random((solves, len(space))))
        values = outputs(space.from_unit((x + 1) / 2))
        scales = 1 / np.linalg.norm(values, axis=1)  # the tolerance is relative
        values *= scales[:, None]
        while True:
            basis = _basis(degrees, x) * scales
            gram = basis @ basis.T
            gram[np.diag_indices_from(gram)] *= 1 + 1e-14
            weights = solve(gram, basis @ values, assume_a="sym")
            errors = np.linalg.norm(_basis(degrees, trial).T @ weights - truth, axis=1)
            errors /= np.linalg.norm(truth, axis=1)
            error = np.quantile(errors[:10_000], SHARE)
            if best is None or error < best.error:
                best = Polynomial(degrees, weights, solves, error, errors.max())
            if error <= rtol:
                return best
            room = min(solves // SOLVES_PER_TERM, MOST_TERMS) - len(degrees)
            if room <= 0:
                break
            candidates = _neighbours(degrees)
            new = _basis(candidates, x) * scales
            gains = np.linalg.norm(new @ (values - basis.T @ weights), axis=1)
            order = np.argsort(-gains / np.linalg.norm(new, axis=1))
            count = min(room, int((GROWTH - 1) * len(degrees)) + 1, len(order) // 3 + 1)
            degrees = degrees + [candidates[i] for i in order[:count]]
        solves *= 2
    return best
