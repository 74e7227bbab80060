"""The residual estimators and their surrogates."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import numpy as np

from certrom._model.choices import SHARED_RANGE, DualFactor, PrimalFactor, Role
from certrom._model.layout import CertificateInfo, Tensor
from certrom._offline.certificates.base import Certificate
from certrom._offline.certificates.directions import Directions, LeadingDirections, squarings
from certrom._offline.certificates.stored import Sums, Weights
from certrom._offline.inverse import Interpolant
from certrom._offline.inverse.sketch import norm_sketch
from certrom._offline.numerics.basis import Basis, Columns, adjoint, enlarged
from certrom._offline.numerics.ranges import (
    Image,
    Measure,
    Preconditioned,
    Range,
    fixed_coordinates,
)
from certrom._offline.projection.tensors import Projection, turned
from certrom._typing import Array, Reals

#: A surrogate on more unknowns than this takes its norm from a sketch, to within about 16 %.
_EXACT_SURROGATE_SIZE = 2000
_SKETCH_ROWS = 128


class _StateTerms:
    """The terms of b - A V x under one measure."""

    def __init__(self, projection: Projection, measure: Measure, trial: Columns) -> None:
        terms = projection.terms
        columns = terms.loads.conj() if terms.system.has_real_spaces else terms.loads
        loads = np.hsplit(columns, len(terms.system.rhs))
        load, self.load_floors = fixed_coordinates(measure, loads)
        self.load = load.astype(terms.system.dtype)
        if isinstance(measure, Range):
            self.load_floors += terms.load_errors
        self.image = Image(terms, terms.operator, trial, measure)


class ResidualCertificate(Certificate):
    """A primal residual times a dual one, over a stability constant.

    Args:
        is_definite: A is Hermitian and positive definite wherever its stability bound is positive.
        alpha: A constant to use in place of the stability bound.
        preconditioner: Measures the primal residual, which makes a surrogate.
    """

    def __init__(
        self,
        projection: Projection,
        directions: Directions,
        *,
        is_definite: bool,
        alpha: float | None,
        preconditioner: Interpolant | None,
        seed: int,
    ) -> None:
        self._projection, self._directions, self._alpha = projection, directions, alpha
        self._preconditioner = preconditioner
        terms, scheme = projection.terms, projection.scheme
        self._primal, self._dual = self._choose_factors(is_definite)
        self._sizes = cache(terms.sizes)
        self._load_rounding = cache(terms.load_rounding)
        self._output_rounding = terms.output_rounding(projection.spaces.trial)
        self._kept_outputs = terms.output(projection.spaces.dual, directions.terms)
        self._targets, self._target_floors = fixed_coordinates(
            projection.dual_range, directions.functionals()
        )
        self._states: list[_StateTerms] = []
        self._ranges = [projection.dual_range]
        self._surrogate_norm: Basis | Array = terms.basis()
        if preconditioner is not None:
            if terms.system.size > _EXACT_SURROGATE_SIZE:
                self._surrogate_norm = norm_sketch(
                    terms.system.inner_product, _SKETCH_ROWS, np.random.default_rng(seed)
                )
            return
        if self._primal in ("state", "corrected"):
            self._ranges.append(Range(terms))
        self._states.append(_StateTerms(projection, self._ranges[-1], projection.spaces.trial))
        if scheme.is_general:
            representatives = projection.dual_range.basis
            self._correction = Image(terms, terms.operator, representatives, self._ranges[-1])

    def _choose_factors(self, is_definite: bool) -> tuple[PrimalFactor, DualFactor]:
        """The core's names for the primal and the dual factor."""
        scheme, system = self._projection.scheme, self._projection.terms.system
        is_plain = self._preconditioner is None
        if scheme.method == "primal":
            return "state", "none"
        kind = scheme.kind
        if kind == "saddle":
            return "corrected" if is_plain else "state", "least-squares"
        if kind != "single":
            return "state", kind
        dual: DualFactor = "least-squares" if scheme.follows_paper else "galerkin"
        if system.has_real_spaces:
            return "mirrored", dual
        if not (system.hermitian and is_plain):
            return "state", dual
        # Minimising the primal residual gives no bound unless A is definite.
        return "minimised" if scheme.follows_paper and is_definite else "shared", dual

    def part(self) -> tuple[CertificateInfo, dict[str, Array]]:
        terms = self._projection.terms
        tensors = self._directions.tensors | {
            Tensor.RESIDUAL_TARGETS: self._targets.astype(terms.system.dtype),
            Tensor.FLOOR_TARGETS: (self._target_floors + self._directions.errors)[:, :, None],
            Tensor.ROUNDING_OFFSET: terms.offset_rounding(),
            Tensor.ROUNDING_OUTPUT: self._output_rounding(),
        }
        if self._dual != "none":
            tensors |= self._dual_tensors()
        tensors |= self._primal_tensors()
        inflation = 1.025 if self._projection.scheme.follows_paper else 1.2
        description: CertificateInfo = {
            "kind": "residual",
            "primal": self._primal,
            "dual": self._dual,
            "preconditioner": "fixed" if self._preconditioner is None else "inverse",
            "slack": float(np.prod([each.slack for each in self._ranges])),
            "squarings": squarings(self._directions.count, inflation),
        }
        is_symmetric = self._primal == "minimised" or self._dual == "galerkin"
        if terms.system.is_collocated and is_symmetric and self._primal in SHARED_RANGE:
            description["collocated"] = True
        if self._alpha is not None:
            description["alpha"] = self._alpha
        return description, tensors

    @staticmethod
    def metrics(sums: Sums, at: Weights) -> Iterator[tuple[Role, Array]]:
        images: dict[Role, tuple[Tensor, Array]] = {
            "primal": (Tensor.RESIDUAL_STATE, at.operator),
            "dual": (Tensor.DUAL_RANGE, at.operator.conj()),
        }
        for role, (name, weights) in images.items():
            if len(sums.tensors.get(name, ())) == weights.shape[1]:
                image = sums(name, weights)
                yield role, adjoint(image) @ image

    def _dual_tensors(self) -> dict[str, Array]:
        projection = self._projection
        over_dual = projection.over_dual
        tensors = projection.range_tensors(with_gram=self._dual == "least-squares") | {
            Tensor.FLOOR_DUAL: turned(
                over_dual(lambda y: projection.dual_image(y).floors[:, None])
            ),
            Tensor.ROUNDING_LOAD: turned(over_dual(lambda y: self._load_rounding(y)())),
            Tensor.ROUNDING_TEST: turned(over_dual(lambda y: self._sizes(y)()[:, None])),
            Tensor.ROUNDING_TRIAL: self._sizes(projection.spaces.trial)()[None],
        }
        if self._dual == "galerkin" and isinstance(self._directions, LeadingDirections):
            tensors[Tensor.DIRECTIONS_OUTPUT] = self._kept_outputs().astype(
                projection.terms.system.dtype
            )
        return tensors

    def _primal_tensors(self) -> dict[str, Array]:
        projection, states = self._projection, self._states
        if self._preconditioner is not None:
            for member in self._preconditioner.members[len(states) :]:
                measure = Preconditioned(member, self._surrogate_norm)
                states.append(_StateTerms(projection, measure, projection.spaces.trial))
        tensors: dict[str, Array | Reals] = {
            Tensor.RESIDUAL_LOAD: _joined([each.load for each in states]),
            Tensor.FLOOR_LOAD: np.concatenate([each.load_floors for each in states])[:, None],
        }
        if self._primal in ("state", "corrected"):
            for each in states:
                each.image.update()
            tensors[Tensor.RESIDUAL_STATE] = _joined([each.image.tensor for each in states])
            tensors[Tensor.FLOOR_STATE] = np.concatenate([each.image.floors for each in states])[
                :, None
            ]
        if self._primal == "corrected":
            self._correction.update()
            tensors[Tensor.RESIDUAL_CORRECTION] = self._correction.tensor
            tensors[Tensor.FLOOR_CORRECTION] = self._correction.floors[:, None]
        return tensors


def _joined(parts: list[Array]) -> Array:
    """The terms of several staircases, on the rows of the tallest."""
    if len(parts) == 1:
        return parts[0]
    rows = max(part.shape[1] for part in parts)
    return np.concatenate([enlarged(part, rows, part.shape[2]) for part in parts])
