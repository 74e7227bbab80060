"""Sums of fixed arrays with coefficients that depend on the parameters."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from certrom._model.coefficients import Coefficients
from certrom._problem.matrices import stack
from certrom._typing import Array, Reals, Sparse


class Term(NamedTuple):
    """One term of a sum, with the name that messages give it."""

    coefficient: str
    array: Any
    label: str


class PicklesFields:
    """A dataclass whose cached properties, which may be large or hold factors, are not pickled."""

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False, repr=False)
class AffineSum(PicklesFields):
    """The sum over q of ``coefficients[q](point) * terms[q]``.

    The terms are all CSR or all dense. ``shape`` is theirs; only an empty sum must be told it.
    """

    coefficients: Coefficients
    terms: tuple[Any, ...]
    labels: tuple[str, ...]
    shape: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        if self.terms:
            object.__setattr__(self, "shape", self.terms[0].shape)

    @classmethod
    def of(
        cls, terms: Iterable[Term], names: Sequence[str], shape: tuple[int, ...] = ()
    ) -> AffineSum:
        listed = list(terms)
        return cls(
            Coefficients([term.coefficient for term in listed], names),
            tuple(term.array for term in listed),
            tuple(term.label for term in listed),
            shape,
        )

    def __len__(self) -> int:
        return len(self.terms)

    def items(self) -> list[Term]:
        return list(map(Term, self.coefficients.expressions, self.terms, self.labels))

    @property
    def is_complex(self) -> bool:
        return self.coefficients.is_complex or any(map(np.iscomplexobj, self.terms))

    def weights(self, points: Reals) -> Array:
        """The coefficients at points of shape (N, d), with shape (N, Q)."""
        return self.coefficients(points)

    def at(self, point: Reals) -> Any:
        """The sum at one point, of shape (d,)."""
        return self.combine(self.weights(np.asarray(point, float)[None])[0])

    def combine(self, weights: Array) -> Any:
        """The sum with the given weights, of shape (Q,). A sparse sum has one fixed pattern."""
        weights = np.asarray(weights)
        if self.terms and sp.issparse(self.terms[0]):
            pattern, values = self._stacked
            arrays = values @ weights, pattern.indices.copy(), pattern.indptr.copy()
            return sp.csr_array(arrays, shape=self.shape)
        parts = (weight * term for weight, term in zip(weights, self.terms, strict=True))
        return sum(parts, np.zeros(self.shape))

    @cached_property
    def _stacked(self) -> tuple[Sparse, Sparse]:
        return stack(self.terms)
