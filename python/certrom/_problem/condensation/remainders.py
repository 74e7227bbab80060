"""What is left of a system once its constraints are gone, and how far that may be off."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from certrom._problem.affine import AffineSum, Term
from certrom._problem.backends.factors import Factor
from certrom._problem.condensation.draft import Draft, Piece, selection
from certrom._problem.constraints import Constraint, constrained_rows, surveyed_weights
from certrom._problem.definition import Definition
from certrom._problem.lifting import Lifted, Lifting, Uncertain
from certrom._problem.matrices import is_zero, restrict, row_norms, row_sums, two_sided_envelope
from certrom._problem.null_space import NullSpace
from certrom._problem.numbering import Numbering
from certrom._problem.penalties import Leakage
from certrom._problem.ratios import enclosed, zero_where_positive
from certrom._problem.uncertainty import largest_ratio
from certrom._typing import Reals, Sparse

#: The energy bound is padded for errors of the columns up to this size. Larger ones pay a price.
_HIGHEST_LEVEL = 1e-13
#: A blurred null space is trusted up to this many times the contrast on the ranges.
_CONTRAST_ROOM = 100


class Remainder(ABC):
    """The terms on the unknowns that are left. Their scales are the roots of R's diagonal.

    Attributes:
        guards: Expressions that are 0 wherever all this holds, and NaN elsewhere.
        product: R and its factor, if they are settled already.
    """

    operator: list[Term]
    numbering: Numbering
    guards: tuple[str, ...]
    findings: tuple[str, ...] = ()
    null_space: NullSpace | None = None
    product: tuple[Sparse, Factor] | None = None

    @abstractmethod
    def lifted(self, scales: Reals) -> Lifted:
        """The load, the outputs and the offset."""

    @abstractmethod
    def operator_errors(self, scales: Reals) -> tuple[Reals, float]:
        """The weights and the share of `Uncertainty`."""


class Removal(Remainder):
    """A system without the unknowns of its unit rows and its strong penalties."""

    def __init__(self, definition: Definition, constraints: list[Constraint]) -> None:
        self.definition, self.constraints, operator = definition, constraints, definition.operator
        free = np.setdiff1d(np.arange(operator.shape[0]), constrained_rows(constraints))
        places = selection(operator.shape[0], free).value
        self.numbering = Numbering(free, places, places)
        self.guards = tuple(guard for each in constraints for guard in each.guards)
        self._leakage = Leakage(constraints, operator.terms, free)
        terms = [term._replace(array=restrict(term.array, free)) for term in operator.items()]
        is_felt = self._leakage.is_felt_by
        self._kept = [q for q, t in enumerate(terms) if not is_zero(t.array) or is_felt(q)] or [0]
        self.operator = [terms[q] for q in self._kept]

    def draft(self, lifted: Lifted) -> Draft:
        draft = Draft.of(self.definition.space, self.operator, self.numbering, lifted)
        return replace(draft, guards=self.guards)

    def lifted(self, scales: Reals) -> Lifted:
        free = self.numbering.free
        return Lifting(self.definition, self.constraints, self._leakage, free, scales)()

    def operator_errors(self, scales: Reals) -> tuple[Reals, float]:
        leakage, ones = self._leakage, np.ones(len(scales))
        share = max(
            largest_ratio(leakage.operator_weights(q, ones), row_sums(term.array))
            for q, term in zip(self._kept, self.operator, strict=True)
        )
        weights = np.array([leakage.operator_weights(q, scales) for q in self._kept])
        return weights, min(share, leakage.operator_share())


class Condensed(Remainder):
    """A finished draft."""

    def __init__(self, draft: Draft) -> None:
        self._draft, self.operator = draft, [piece.term for piece in draft.operator]
        self.numbering = Numbering(
            draft.homes, draft.right, draft.left, draft.shifts, draft.multipliers
        )
        self.findings, self.null_space, self.product = (
            draft.findings,
            draft.null_space,
            draft.product,
        )
        self._reference, self._contrast, guards = self._contrasts()
        self.guards = draft.guards + guards

    def lifted(self, scales: Reals) -> Lifted:
        draft = self._draft

        def widened(piece: Piece) -> Reals:
            return piece.matrix.error + draft.rounding * abs(piece.matrix.value)  # type: ignore[no-any-return]

        columns = [p.matrix.mapped(lambda b: sp.csr_array(b.T)) for p in draft.rhs]
        columns += [piece.matrix for piece in draft.output]
        sizes, errors = (
            np.concatenate([row_norms(each[i], 1 / scales) for each in columns]) for i in (0, 1)
        )
        return Lifted(
            [Uncertain(piece.term, piece.matrix.error) for piece in draft.rhs],
            [
                Uncertain(piece.term, row_norms(widened(piece), 1 / scales))
                for piece in draft.output
            ],
            [Uncertain(piece.term, widened(piece)) for piece in draft.offset],
            [piece.term for piece in draft.lift],
            rhs_share=draft.rounding,
            level=min(largest_ratio(errors * (sizes > 0), sizes) / 8, _HIGHEST_LEVEL),
        )

    def operator_errors(self, scales: Reals) -> tuple[Reals, float]:
        matrices, blur = [piece.matrix for piece in self._draft.operator], self._draft.blur
        ones = np.ones(len(scales))
        weights = np.array([two_sided_envelope(error, scales) for _, error in matrices])
        share = max(largest_ratio(two_sided_envelope(E, ones), row_sums(A)) for A, E in matrices)
        if not blur:
            return weights, share
        # Either vector of a product may be off anywhere, also outside the support of a term.
        norms = [np.max(two_sided_envelope(A, scales) / scales**2) for A, _ in matrices]
        sums = self._reference @ np.array([row_sums(A) for A, _ in matrices]) / scales**2
        unevenness = self._contrast * sums.max() / sums.min()
        return weights + 3 * blur * np.outer(norms, scales**2), share + 3 * blur * np.sqrt(
            unevenness
        )

    def _contrasts(self) -> tuple[Reals, float, tuple[str, ...]]:
        """Typical coefficients, and a limit on the spread of the others about them, with its guard.

        Only the energy bound needs that, for a blurred null space.
        """
        terms: AffineSum = self._draft.terms
        sizes = abs(surveyed_weights(terms, self._draft.space))
        if not self._draft.blur or terms.is_complex or not (sizes.size and sizes.all()):
            return np.ones(len(terms)), np.inf, ()
        typical = np.sqrt(sizes.min(axis=0)) * np.sqrt(sizes.max(axis=0))
        squares = (sizes / typical) ** 2
        limit = _CONTRAST_ROOM * np.sqrt(np.max(squares.sum(axis=1) * (1 / squares).sum(axis=1)))
        ratios = [
            f"({enclosed(t)}/{r!r})"
            for t, r in zip(terms.coefficients.expressions, typical.tolist(), strict=True)
        ]
        up, down = (" + ".join(f"{sign}{ratio}**2" for ratio in ratios) for sign in ("", "1/"))
        return (
            typical,
            float(limit),
            (zero_where_positive(f"{float(limit**2)!r} - ({up})*({down})"),),
        )
