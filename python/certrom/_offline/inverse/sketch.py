"""Random maps that keep norms on average."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from certrom._problem.backends.superlu import cholesky_root
from certrom._typing import Array, Reals, Sparse

_BLOCK = 32  # columns solved for at once: wider blocks leave the cache and are no faster
_BUCKETS = 2**15  # with its sign, a bucket's number fits in 16 bits
_MOST_UNHASHED = 2**18


def random_signs(size: int, columns: int, rng: np.random.Generator) -> Array:
    """A (size, columns) matrix of independent signs."""
    return 2 * rng.integers(2, size=(size, columns), dtype=np.int8) - 1


def hadamard_signs(size: int, columns: int, rng: np.random.Generator) -> Array:
    """Distinct random columns of a Hadamard matrix, cut to `size` rows of random signs."""
    bits = (size - 1).bit_length()
    chosen = rng.choice(1 << bits, size=columns, replace=False)
    # Sylvester's doubling, on the chosen columns alone: H[i, j] = (-1)^popcount(i & j).
    matrix = np.ones((1, columns), dtype=np.int8)
    for bit in range(bits):
        matrix = np.vstack([matrix, matrix * (1 - 2 * (chosen >> bit & 1)).astype(np.int8)])
    return np.asarray(matrix[:size] * random_signs(size, 1, rng))


SKETCH_KINDS = {"signs": random_signs, "hadamard": hadamard_signs}


class FrobeniusSketch:
    """A linear map from n × n matrices M to vectors whose length is proportional to ‖MΘ‖_F.

    Θ is the identity if `columns` is None or at least n. The entries of a large sketched MΘ are
    added into buckets with random signs, which changes the norm by about 1 %. Being linear, this
    keeps a zero residual at zero, and so keeps the interpolation property.
    """

    def __init__(self, size: int, columns: int | None, kind: str, rng: np.random.Generator) -> None:
        self.size = size
        self.columns = size if columns is None else min(columns, size)
        self._signs = SKETCH_KINDS[kind](size, self.columns, rng) if self.columns < size else None
        self._buckets = None
        if columns is not None and size * self.columns > _MOST_UNHASHED:
            self._buckets = rng.integers(2 * _BUCKETS, size=(self.columns, size), dtype=np.uint16)

    def block(self, start: int, stop: int) -> Reals:
        """The columns of Θ from `start` to `stop`, up to a common factor."""
        if self._signs is None:
            return np.eye(self.size, min(stop, self.size) - start, -start)
        return self._signs[:, start:stop].astype(np.float64)

    def __call__(self, multiply: Callable[[Reals], Array]) -> Array:
        """The vector that stands for the matrix which `multiply` applies to a block."""
        pieces = []
        for start in range(0, self.columns, _BLOCK):
            entries = multiply(self.block(start, start + _BLOCK)).ravel(order="F")
            if self._buckets is not None:
                entries = _hash(entries, self._buckets[start : start + _BLOCK].ravel())
            pieces.append(entries)
        return np.concatenate(pieces) if self._buckets is None else np.sum(pieces, axis=0)


def _hash(entries: Array, buckets: Array) -> Array:
    if np.iscomplexobj(entries):
        return _hash(entries.real, buckets) + 1j * _hash(entries.imag, buckets)
    sums = np.bincount(buckets, weights=entries, minlength=2 * _BUCKETS)
    return sums[:_BUCKETS] - sums[_BUCKETS:]


def norm_sketch(product: Sparse, rows: int, rng: np.random.Generator) -> Array:
    """An (n, rows) matrix Z with E[ZZᴴ] = `product`, and ZZᴴ = `product` if rows ≥ n."""
    size = product.shape[0]
    mix = np.eye(size, rows) if rows >= size else rng.standard_normal((size, rows)) / np.sqrt(rows)
    return cholesky_root(product, mix)
