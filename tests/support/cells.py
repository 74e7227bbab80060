"""Problems that gain from cells, and the points at which cells could go wrong."""

import itertools
import os
from contextlib import suppress
from functools import cache

import numpy as np
import scipy.sparse as sp

import certrom as cr
from certrom._problem.solvers import Direct


@cache
def plate(side=10, contrast=10.0, scale=1.0):
    """Heat in a square whose halves differ in conductivity, held at 1 along one edge."""
    steps = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side))
    identity = sp.eye_array(side)
    edges = sp.vstack([sp.kron(steps, identity), sp.kron(identity, steps)]).tocsr()
    x, y = np.divmod(np.arange(side**2), side)
    is_first = abs(edges) @ (x + 0.5 * y) < 1.5 * side
    halves = [edges[rows].T @ edges[rows] for rows in (is_first, ~is_first)]
    is_held = y == 0
    free = sp.diags_array(1.0 * ~is_held)
    operator = [("k1", free @ halves[0]), ("k2", free @ halves[1])]
    operator += [("h", sp.diags_array(1.0 * (y == side - 1))), (1, sp.diags_array(1.0 * is_held))]
    return cr.Problem(
        parameters={name: cr.LogUniform(1 / contrast, contrast) for name in ("k1", "k2", "h")},
        operator=[(coefficient, scale * term) for coefficient, term in operator],
        rhs=scale * np.where(is_held, 1.0, (x < 3) / side),
        output=np.array([(x == side - 1) / side, (x == 2) & (y == side - 2)]),
    )


@cache
def oscillators(count=60, outputs=1):
    """A frequency sweep across many damped resonances, which no small global model covers."""
    frequencies = np.geomspace(1, 100, count)
    rng = np.random.default_rng(0)
    return cr.Problem(
        parameters={"damping": (0.1, 0.2), "omega": cr.LogUniform(0.5, 200)},
        operator=[
            ("1j * omega", sp.eye_array(count)),
            (1, sp.diags_array(-1j * frequencies)),
            ("damping", sp.diags_array(frequencies)),
        ],
        rhs=np.sqrt(frequencies),
        output=rng.uniform(0.5, 1, (outputs, count)) * np.sqrt(frequencies),
    )


def face_points(model, rng=0):
    """For each cut, (3, d): a point of its face, between its two nearest neighbours."""
    rng, cuts = np.random.default_rng(rng), model._data.cuts
    ends = np.array([(each.low, each.high) for each in model.parameters.values()])
    boxes, triples = {0: ends}, []
    for index, (axis, threshold, below, above) in enumerate(cuts):
        triple = np.tile(rng.uniform(*boxes[index].T), (3, 1))
        triple[:, axis] = np.nextafter(threshold, [-np.inf, threshold, np.inf])
        triples.append(triple)
        for child, end in ((below, 1), (above, 0)):
            boxes[child] = boxes[index].copy()
            boxes[child][axis, end] = threshold
    return np.array(triples).reshape(len(cuts), 3, len(ends))


def meets_tolerance(model, problem, points):
    result, history = model.evaluate(points), model.history
    norms = problem._system.output_norm(result.values)
    return result.norm_bound <= history.atol + history.rtol * norms


class Watched:
    """A solver that notes which process makes each factorisation. A worker may die of one."""

    def __init__(self, folder, fatal_calls=()):
        self._folder, self._fatal_calls, self._owner = folder, fatal_calls, os.getpid()

    def factorize(self, A):
        for call in itertools.count():
            with suppress(FileExistsError), open(self._folder / f"{call:04}.call", "x") as file:
                file.write(str(os.getpid()))
                break
        if call in self._fatal_calls and os.getpid() != self._owner:
            os._exit(1)
        return Direct("splu").factorize(A)

    def calls(self):
        return [int(path.read_text() or 0) for path in sorted(self._folder.glob("*.call"))]
