"""The states and the fluxes of a transient model, and the tensors that they give."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from certrom._model.layout import TimeTensor
from certrom._offline.certificates.energy.fluxes import PaddedGrams
from certrom._offline.numerics.basis import Basis, PerColumn, Projected
from certrom._offline.transient.columns import Piece
from certrom._offline.transient.hypotheses import Hypotheses
from certrom._offline.transient.pencil import Pencil
from certrom._problem.accurate import dots
from certrom._typing import Reals


class Spaces:
    """One pair of spaces for all the columns of [B, Lᵀ]; of B alone, if L is its transpose.

    Attributes:
        pieces: (n, J), the columns of the terms that are not zero.
        homes: For each of those, the column that it adds to; and `coefficients`, with what weight.
        sides: The loads among the columns and, unless they are the same, the outputs.
        low: The states, on the supports of the terms.
        up: The fluxes that carry the pieces, and then the families.
    """

    def __init__(self, pencil: Pencil, hypotheses: Hypotheses) -> None:
        system, columns, self.fluxes = pencil.system, pencil.columns, hypotheses.fluxes
        self._pencil, self._hypotheses = pencil, hypotheses
        self.sides, carried = sides_of(pencil)
        self.coefficients = [piece.coefficient for piece, _, _ in carried]
        self.homes = [home for _, _, home in carried]
        self.pieces = np.array([piece.array[:, k] for piece, k, _ in carried]).T.reshape(
            system.size, -1
        )
        self.error_terms = [
            (piece, side)
            for terms, side in ((columns.loads, self.sides[0]), (columns.outputs, self.sides[-1]))
            for piece in terms
        ]
        self.states = Basis(self.fluxes.product, float, system.confinement)
        self.low, self.up = (PaddedGrams(self.fluxes, system) for _ in range(2))
        self.up.carry(self.pieces)
        self.state_pieces = PerColumn(self.states, lambda block: dots(self.pieces, block))
        masses = sp.diags_array(self.fluxes.by_row(1.0 * pencil.is_mass)) @ self.fluxes.blocks
        self._cross = Projected(
            [masses.tocsr()], [masses.tocsr()], self.up.columns, self.low.columns
        )

    @property
    def sizes(self) -> dict[str, int]:
        return {"states": len(self.states), "families": len(self.up.columns) - len(self.homes)}

    def add_states(self, vectors: Reals, limit: int) -> None:
        self.states.extend(vectors, limit - len(self.states))
        self.low.append(self.states.array[self.fluxes.index, len(self.low.columns) :])

    def add_families(self, fluxes: Reals, limit: int) -> None:
        """Each column loses what it carries first."""
        for flux in fluxes.T[: max(limit - self.sizes["families"], 0)]:
            known = self.up.columns.array[:, len(self.homes) :]
            if (family := self.fluxes.new_family(flux[:, None], known)) is not None:
                self.up.append(family)

    def tensors(self, order: Sequence[int]) -> dict[str, Reals]:
        """Those that do not depend on the options, with the terms in some order."""
        offsets, system = self._pencil.columns.offsets, self._pencil.system
        errors = np.zeros((len(self.error_terms), self.sides[-1].stop))
        for row, (piece, side) in zip(errors, self.error_terms, strict=True):
            row[side] = self._hypotheses.error_scale * piece.errors
        by_term = {
            TimeTensor.TYPICAL: self._hypotheses.typical,
            TimeTensor.REFERENCE: self.fluxes.reference,
            TimeTensor.PADDING: self.fluxes.padding,
            TimeTensor.STATES: self.low.total,
            TimeTensor.STATE_NOISE: self.low.noise,
            TimeTensor.FLUXES: self.up.total,
        }
        shape = len(offsets), *system.offset.shape
        tensors = {name: tensor[list(order)] for name, tensor in by_term.items()} | {
            TimeTensor.STATE_PIECES: self.state_pieces(),
            TimeTensor.CROSS: self._cross()[0],
            TimeTensor.COLUMN_ERRORS: errors,
            TimeTensor.OFFSET: np.reshape([each.array for each in offsets], shape),
            TimeTensor.OFFSET_ERRORS: np.reshape([each.errors for each in offsets], shape),
        }
        return {name.value: np.ascontiguousarray(tensor, float) for name, tensor in tensors.items()}


def sides_of(pencil: Pencil) -> tuple[list[slice], list[tuple[Piece, int, int]]]:
    """`Spaces.sides`; and each column of a term that needs a flux, with its number and its home."""
    loads, outputs = (
        [each for each in side if each.array.any()]
        for side in (pencil.columns.loads, pencil.columns.outputs)
    )
    m, l = pencil.system.load_count, pencil.system.output_count
    is_collocated = (m, len(loads)) == (l, len(outputs)) and all(
        a.coefficient == b.coefficient and np.array_equal(a.array, b.array)
        for a, b in zip(loads, outputs, strict=True)
    )
    sides = [slice(0, m), slice(m, m + l)][: 2 - is_collocated]
    return sides, [
        (piece, int(k), side.start + int(k))
        for side, terms in zip(sides, (loads, outputs), strict=False)
        for piece in terms
        for k in np.flatnonzero(piece.array.any(axis=0))
    ]
