"""Sets of full-order vectors that grow, and what is computed from each vector only once."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg.blas import daxpy, zaxpy

from certrom._problem.accurate import dots, times
from certrom._problem.matrices import EPS, envelope, scales_of
from certrom._typing import Array, Reals, Sparse

#: A remainder below this share of its vector's length is dependent on the others.
DROP = 1e-13
#: Wider blocks gain little in the matrix products, and cost memory.
BLOCK = 32
_MAX_PASSES = 8
_CANCELLED = 1e-8
#: The imaginary part of a remainder gets a vector of its own from this share of the real part on.
_SECOND_PART = 0.7
#: OpenBLAS keeps a sum of vectors of up to this length on one thread.
_SERIAL_ROWS = 8192


def inner(left: Array, right: Array) -> Array:
    """leftᴴ right, which conjugates `right` and the result but never the large `left`."""
    return np.asarray((right.conj().T @ left).conj().T)


def enlarged(tensor: Array, *lengths: int) -> Array:
    """A copy whose last axes are padded with zeros to `lengths`."""
    larger = np.zeros((*tensor.shape[: tensor.ndim - len(lengths)], *lengths), tensor.dtype)
    larger[tuple(map(slice, tensor.shape))] = tensor
    return larger


def weighted_norms(weights: Reals, vectors: Array) -> Reals:
    """√Σ w_i |v_i|² for each column v, and for each row w if `weights` is a matrix."""
    sizes = abs(vectors)
    scales = np.maximum(sizes.max(axis=0, initial=0), np.finfo(float).tiny)  # against underflow
    return np.asarray(scales * np.sqrt(weights @ (sizes / scales) ** 2))


class Columns:
    """An (n, k) array to which columns are appended."""

    def __init__(self, rows: int, dtype: DTypeLike) -> None:
        self._store = np.empty((rows, 0), dtype, order="F")
        self._count = 0

    def __len__(self) -> int:
        return self._count

    @property
    def array(self) -> Array:
        return self._store[:, : self._count]

    def append(self, block: Array) -> None:
        end = self._count + block.shape[1]
        if end > self._store.shape[1]:
            # Pages that are never written cost nothing.
            store = np.empty((len(self._store), max(2 * end, 64)), self._store.dtype, order="F")
            store[:, : self._count] = self.array
            self._store = store
        self._store[:, self._count : end] = block
        self._count = end


class Basis(Columns):
    """Columns that are orthonormal in a product R, by repeated block Gram-Schmidt.

    Args:
        confine: The projection on a subspace that they must keep to, as cancellation would not.
    """

    def __init__(
        self, product: Sparse, dtype: DTypeLike, confine: Callable[[Array], Array] | None = None
    ) -> None:
        super().__init__(product.shape[0], dtype)
        self._product, self._confine = product, confine
        self._envelope = envelope(product, scales_of(product))

    def extend(self, vectors: Array, limit: int | None = None) -> int:
        """Add what is new in some columns, up to `limit` directions, and return their number."""
        before, start = len(self), 0
        while start < vectors.shape[1]:
            width = BLOCK if limit is None else min(BLOCK, limit - len(self) + before)
            if width <= 0:
                break
            self.decompose(vectors[:, start : start + width])
            start += width
        return len(self) - before

    def extend_by_real_parts(self, vectors: Array, limit: int | None = None) -> int:
        """The same for a real basis: what is new in a column is first turned to its best phase."""
        if not vectors.imag.any():
            return self.extend(vectors.real, limit)
        before = len(self)
        for column in (vectors / _binary_scales(vectors)).T:
            whole = np.column_stack([column.real, column.imag])
            rest = whole - self.array.real @ (self.array.real.T @ (self._product @ whole))
            squares, turn = np.linalg.eigh(rest.T @ (self._product @ rest))
            count = 1 + (squares[0] > _SECOND_PART**2 * squares[1])
            room = None if limit is None else limit - len(self) + before
            self.extend(whole @ turn[:, ::-1][:, :count], room)
        return len(self) - before

    def decompose(self, block: Array, drop: float = DROP) -> Array:
        """Extend the basis by a block, and return its coordinates, accurate to about `drop`."""
        known, scales = self.array, _binary_scales(block)
        new = np.array(block / scales, known.dtype, order="F")
        images = times(self._product, new)
        lengths = _lengths(new, images)
        # Rounding the entries of a smooth vector changes it by far more than eps in the norm of R.
        noise = np.maximum(drop * lengths, 4 * EPS * weighted_norms(self._envelope, new))
        old_part = np.zeros((len(self), new.shape[1]), known.dtype)
        new_part = np.eye(new.shape[1], dtype=known.dtype)
        for passes in range(1, _MAX_PASSES + 1):
            if len(self):
                shares = inner(known, images)
                new -= (shares.T @ known.T).T
                old_part += shares @ new_part
                images = times(self._product, new)
            last = passes == _MAX_PASSES
            new, new_part, remainders = self._orthonormalize(new, images, new_part, noise, last)
            is_settled = bool((remainders > 0.5 * (lengths if passes == 1 else 1)).all())
            if self._confine is not None:
                new, is_settled = np.asfortranarray(self._confine(new)), is_settled and passes > 1
            if is_settled or not new.shape[1]:
                break
            images = times(self._product, new)
        self.append(new)
        return np.asarray(np.vstack([old_part, new_part]) * scales)

    def distances(self, block: Array, coordinates: Array) -> Reals:
        """How far each column is from what its coordinates stand for, in the norm of R."""
        rest = block - (coordinates.T @ self.array.T).T
        scales = _binary_scales(rest)
        rest = rest / scales
        return scales * _lengths(rest, times(self._product, rest))

    def _orthonormalize(
        self, block: Array, images: Array, weights: Array, noise: Reals, last: bool
    ) -> tuple[Array, Array, Reals]:
        """One pass of modified Gram-Schmidt within a block, whose images under R are given.

        The vectors of interest are ``block @ weights``. A column is dropped if that changes none
        of them by more than its `noise`.

        Returns:
            The new block and weights, and each column's remainder, which is infinite if dropped.
        """
        # BLAS updates in place only what is of its own order and type.
        block, images = (np.asfortranarray(each, weights.dtype) for each in (block, images))
        weights = weights.copy()
        before, remainders = _lengths(block, images), np.full(block.shape[1], np.inf)
        for j in range(block.shape[1]):
            length = np.sqrt(abs(np.vdot(block[:, j], images[:, j])))
            if length < _CANCELLED * before[j] and (length * abs(weights[j]) > noise).any():
                # The column and its image are now mostly rounding errors, which do not match.
                images[:, j] = times(self._product, block[:, [j]])[:, 0]
                length = np.sqrt(abs(np.vdot(block[:, j], images[:, j])))
            weights[j] *= length
            if (abs(weights[j]) <= noise).all() or (last and length < 0.5):
                continue
            remainders[j] = length
            block[:, j] /= length
            images[:, j] /= length
            shares = images[:, j].conj() @ block[:, j + 1 :]
            weights[j] += shares @ weights[j + 1 :]
            for columns in block, images:
                _subtract_multiples(columns[:, j + 1 :], columns[:, j], shares)
        kept = np.isfinite(remainders)
        return np.asfortranarray(block[:, kept]), weights[kept], remainders


def _subtract_multiples(columns: Array, vector: Array, shares: Array) -> None:
    """Take a share of the vector from each of some contiguous columns, in place.

    This wakes no thread of SciPy's BLAS, which would stall those of NumPy's own.
    """
    add, factors = zaxpy if np.iscomplexobj(columns) else daxpy, (-shares).tolist()
    for start in range(0, len(vector), _SERIAL_ROWS):
        rows = slice(start, start + _SERIAL_ROWS)
        part = vector[rows]
        for column, factor in zip(columns[rows].T, factors, strict=True):
            add(part, column, len(part), factor)


def _binary_scales(block: Array) -> Reals:
    """Powers of two that keep the squares of each column in range, and change no digit."""
    return np.asarray(np.ldexp(1.0, np.frexp(abs(block).max(axis=0, initial=0))[1].clip(-1000)))


def _lengths(block: Array, images: Array) -> Reals:
    return np.asarray(np.sqrt(abs(np.einsum("ij,ij->j", block.conj(), images))))


class Mapped(Columns):
    """The images of some growing columns under a linear map; `update` catches up with them."""

    def __init__(self, source: Columns, apply: Callable[[Array], Array]) -> None:
        super().__init__(len(source.array), source.array.dtype)
        self._source, self._apply = source, apply

    def update(self) -> None:
        while len(self) < len(self._source):
            self.append(self._apply(self._source.array[:, len(self) : len(self) + BLOCK]))


class PerColumn:
    """Calls a function on the columns that are new, and joins its results along their last axis."""

    def __init__(self, columns: Columns, function: Callable[[Array], Array]) -> None:
        self._columns, self._function = columns, function
        self._results = function(columns.array[:, :0])

    def __call__(self) -> Array:
        starts = range(self._results.shape[-1], len(self._columns), BLOCK)
        parts = [self._function(self._columns.array[:, i : i + BLOCK]) for i in starts]
        if parts:
            self._results = np.concatenate([self._results, *parts], axis=-1)
        return self._results


def images(terms: Sequence[Sparse], block: Array) -> Array:
    """A_q v for each term and column, (n, k Q), with the term running fastest."""
    products = np.empty((block.shape[1], len(terms), len(block)), block.dtype)
    contiguous = np.ascontiguousarray(block)
    for q, term in enumerate(terms):
        products[:, q] = times(term, contiguous).T
    return products.reshape(block.shape[1] * len(terms), len(block)).T


class Projected:
    """The terms Yᴴ A_q V, (Q, k, r), for growing Y and V. Only what is new is computed."""

    def __init__(
        self, terms: Sequence[Sparse], adjoints: Sequence[Sparse], test: Columns, trial: Columns
    ) -> None:
        self._terms, self._adjoints, self._test, self._trial = terms, adjoints, test, trial
        self._is_hermitian = terms is adjoints and test is trial
        self._tensor = np.zeros((len(terms), 0, 0), trial.array.dtype)

    def __call__(self) -> Array:
        count, rows, cols = self._tensor.shape
        test, trial = self._test.array, self._trial.array
        if (rows, cols) == (test.shape[1], trial.shape[1]):
            return self._tensor
        tensor = enlarged(self._tensor, test.shape[1], trial.shape[1])

        def products(left: Array, terms: Sequence[Sparse], block: Array) -> Array:
            flat = dots(left, images(terms, block))
            return flat.reshape(left.shape[1], block.shape[1], count).transpose(2, 0, 1)

        for j in range(cols, trial.shape[1], BLOCK):
            tensor[:, :, j : j + BLOCK] = products(test, self._terms, trial[:, j : j + BLOCK])
        if self._is_hermitian:
            tensor[:, rows:, :cols] = adjoint(tensor[:, :rows, cols:])
            tensor[:, rows:, cols:] = (
                tensor[:, rows:, cols:] + adjoint(tensor[:, rows:, cols:])
            ) / 2
        else:
            for i in range(rows, test.shape[1], BLOCK):
                new = products(trial[:, :cols], self._adjoints, test[:, i : i + BLOCK])
                tensor[:, i : i + BLOCK, :cols] = adjoint(new)
        self._tensor = tensor
        return tensor


def stacked(blocks: Array) -> Array:
    """The matrices of an array of them, as one stack. They may be empty."""
    return blocks.reshape(int(np.prod(blocks.shape[:-2])), *blocks.shape[-2:])


def adjoint(tensor: Array) -> Array:
    """The conjugate transpose of each matrix of a stack."""
    return tensor.conj().swapaxes(-1, -2)
