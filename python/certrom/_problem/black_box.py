"""A problem of which nothing is known but a function that assembles it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from certrom._errors import InputError
from certrom._model.parameters import ParameterSpace
from certrom._problem.affine import AffineSum, Term
from certrom._problem.assembler import assembled_at
from certrom._problem.condensation.pinning import pinned
from certrom._problem.definition import Definition, define, digest
from certrom._problem.matrices import entry_rows, row_sums
from certrom._problem.preparation import with_all_unknowns
from certrom._typing import Array, Reals, Sparse

#: A row whose diagonal outweighs the rest by this much prescribes a value.
_PENALTY = 1e8
#: Fewer couplings than this tell nothing of the numbering.
_FEW_COUPLINGS = 32


class Arrays(NamedTuple):
    """A u = b and s = L u + offset at a point. The user's state is u + lift."""

    operator: Sparse
    load: Array
    output: Sparse
    offset: Array
    lift: Array


class BlackBox:
    """Calls an assembler, and moves the values that it prescribes into the load.

    That is exact. It restores the symmetry that unit rows spoil, and keeps penalties from drowning
    the other entries of the load.

    Attributes:
        template: The system with the arrays of the reference point, which has the inner product.
    """

    def __init__(
        self, assemble: Callable[[Reals], Any], space: ParameterSpace, options: dict[str, Any]
    ) -> None:
        self._assemble, self.space = assemble, space
        reference = options.get("reference")
        point = space.middle if reference is None else space.as_point(reference, "reference")
        A, b, L = assembled_at(assemble, space, point)
        self._shapes = A.shape, b.shape, L.shape
        self._given = given = define(space, A, b, L, **options)
        others, diagonal = _couplings(A), A.diagonal()
        self._first, self._graph = given.operator.terms[0], _graph(A)
        self._held = abs(diagonal) >= _PENALTY * row_sums(others)
        self._held &= not self._held.all()
        free = diagonal[~self._held]
        self._sign = -1.0 if (free.real < 0).all() else 1.0
        self._unit = float(np.median(abs(free[free != 0]))) if free.any() else 1.0

        first = self._normalized(A, b, L)
        if (product := given.inner_product) is not None:
            alone = self._held & (row_sums(others) == 0)
            given = replace(given, inner_product=_isolated(product, alone, self._unit))
        self.template = with_all_unknowns(frozen(given, *first[:3]))
        # An imaginary part may vanish in the middle of the ranges, but hardly here too.
        elsewhere = space.from_unit(np.random.default_rng(0).uniform(0.3, 0.45, len(space)))
        if any(map(np.iscomplexobj, assembled_at(assemble, space, elsewhere, self._shapes))):
            self.template = self.template.variant(dtype=np.dtype(complex))

    @property
    def identity(self) -> str:
        """A fingerprint without the entries, whose last digits may differ from call to call."""
        given, facts = self._given, [size for shape in self._shapes for size in shape]
        arrays = [given.inner_product, given.reference, given.output_product]
        return digest(self.space, given.output_names, [given.output_offset], facts, arrays)

    def as_given(self, point: Reals) -> Definition:
        """The user's own equations at a point."""
        arrays = assembled_at(self._assemble, self.space, point, self._shapes)
        return pinned(frozen(self._given, *arrays))

    def __call__(self, point: Reals) -> Arrays:
        A, b, L = assembled_at(self._assemble, self.space, point, self._shapes)
        if self.template.dtype.kind != "c" and any(map(np.iscomplexobj, (A, b, L))):
            raise InputError(
                f"assemble returns complex entries at {self.space.describe(point)}, but real ones "
                "at the reference point. Give from_assembler this point as its reference."
            )
        if not np.array_equal(A.indices, self._first.indices):
            self._require_numbering(A, point)
        return self._normalized(A, b, L)

    def _require_numbering(self, A: Sparse, point: Reals) -> None:
        """Entries may come and go, but most of those of the sparser matrix must stay."""
        own, first = _graph(A), self._graph
        fewer, shared = min(own.nnz, first.nnz), own.multiply(first).nnz
        if fewer > _FEW_COUPLINGS and 2 * shared < fewer:
            raise InputError(
                f"assemble has changed its numbering: at {self.space.describe(point)}, A has only "
                f"{shared / fewer:.0%} of its entries where it had them at the reference point. "
                "Move the nodes of one mesh, and do not mesh or renumber again."
            )

    def _normalized(self, A: Sparse, b: Array, L: Sparse) -> Arrays:
        """It changes A and L."""
        lift, offset = np.zeros(b.shape), np.zeros((L.shape[0], b.shape[1]))
        if self._held.any():
            others, diagonal = _couplings(A), A.diagonal()
            held = (self._held & (diagonal != 0))[:, None]
            lift = np.where(held, b / np.where(held, diagonal[:, None], 1), 0)
            b = ~held * b - others @ lift
            is_unused = (np.bincount(A.indices, minlength=len(b)) == 0) & ~b.any(axis=1)
            # Those are now zero, so their columns have no effect.
            alone = self._held & (row_sums(others) == 0) & (held[:, 0] | is_unused)
            offset, A = L @ lift, _isolated(A, alone, self._sign * self._unit)
            L.data[alone[L.indices]] = 0
        A.data *= self._sign
        return Arrays(A, self._sign * b, L, offset, lift)


def frozen(given: Definition, A: Sparse, b: Array, L: Sparse) -> Definition:
    """A definition with other arrays, which do not vary."""
    operator, rhs, output = (
        AffineSum.of([Term("1", array, label)], given.space.names)
        for array, label in ((A, "A"), (b, "b"), (L, "L"))
    )
    return replace(given, operator=operator, rhs=rhs, output=output)


def _couplings(A: Sparse) -> Sparse:
    """With zeros in place of the diagonal."""
    return sp.csr_array((A.data * (entry_rows(A) != A.indices), A.indices, A.indptr), A.shape)


def _graph(A: Sparse) -> Sparse:
    sizes = abs(_couplings(A))
    return sizes + sizes.T


def _isolated(A: Sparse, alone: Array, pivot: float) -> Sparse:
    """With only a pivot in some rows and columns."""
    kept = ~(alone[entry_rows(A)] | alone[A.indices])
    rest = sp.csr_array((A.data * kept, A.indices, A.indptr), A.shape)
    return rest + sp.diags_array(pivot * alone, format="csr")
