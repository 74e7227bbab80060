"""Small random problems that keep their dense matrices, for comparison with the oracle."""

from dataclasses import dataclass

import numpy as np

import certrom as cr

SIZE, OUTPUTS = 14, 3


@dataclass(frozen=True)
class DenseFamily:
    problem: cr.Problem
    terms: list
    b: np.ndarray
    L: np.ndarray
    R: np.ndarray
    R_Z: np.ndarray
    phase: complex

    def A(self, point):
        x, y = point
        return self.terms[0] + x * self.terms[1] + self.phase * y * self.terms[2]

    def vectors(self, count, seed):
        return _normal(np.random.default_rng(seed), (len(self.b), count), np.iscomplexobj(self.b))


def dense_family(seed, *, is_complex=False, definite=False, size=SIZE, scale=1.0):
    """A coercive family with two parameters; `scale` multiplies the operator."""
    rng = np.random.default_rng(seed)

    def spd(n):
        root = _normal(rng, (n, n), is_complex)
        matrix = root @ root.conj().T / n + 0.2 * np.eye(n)
        return (matrix + matrix.conj().T) / 2

    terms = [spd(size) for _ in range(3)]
    phase = 1 + 0.5j if is_complex and not definite else 1
    if not definite:
        skew = _normal(rng, (size, size), is_complex) / np.sqrt(size)
        terms[1] = terms[1] + skew - skew.conj().T
    terms = [scale * term for term in terms]
    b, L = _normal(rng, size, is_complex), _normal(rng, (OUTPUTS, size), is_complex)
    R, R_Z = spd(size), spd(OUTPUTS)
    problem = cr.Problem(
        {"x": cr.LogUniform(0.1, 10), "y": cr.LogUniform(0.1, 10)},
        list(zip([1, "x", f"{phase}*y"], terms, strict=True)),
        b,
        L,
        inner_product=R,
        output_product=R_Z,
    )
    return DenseFamily(problem, terms, b, L, R, R_Z, phase)


def held_rod(penalty=None, elements=12):
    """A rod whose ends are held at 2 and 1, by unit rows or by a penalty; and its matrix."""
    n = elements + 1
    differences = np.diff(np.eye(n), axis=0)
    halves = [part.T @ part for part in np.split(differences, 2)]
    ends, load = np.zeros((n, n)), np.ones(n)
    for row, value in ((0, 2.0), (n - 1, 1.0)):
        ends[row, row] = penalty or 1
        load[row] = value * ends[row, row]
        if penalty is None:
            halves[0][row] = halves[1][row] = 0
    problem = cr.Problem(
        {"x": cr.LogUniform(0.1, 10), "y": cr.LogUniform(0.1, 10)},
        [(1, ends), ("x", halves[0]), ("y", halves[1])],
        load,
        np.eye(n)[[n // 2, 2]] + np.eye(n)[[0, 0]],
    )
    return problem, lambda point: ends + point[0] * halves[0] + point[1] * halves[1]


def _normal(rng, shape, is_complex):
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if is_complex else values
