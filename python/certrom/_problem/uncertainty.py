"""How far a prepared system may be from the one that its user gave."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from certrom._problem.matrices import EPS
from certrom._typing import Reals

#: A relative change up to this is of the size of an assembly's rounding.
ROUNDING_LEVEL = 64 * EPS
#: An assembler's misfit between the samples is taken to be at most this many times that on them.
MARGIN = 4


@dataclass(frozen=True, kw_only=True)
class Uncertainty:
    """Bounds on ΔA, Δb, ΔL and Δo: all that preparing a system has dropped, rounded or fitted.

    Every certificate adds them to its rounding floor. Below, θ, β, λ and ω are the coefficients of
    the operator, the load, the outputs and the offset. ‖v‖_w is √Σ w_i |v_i|², W is the diagonal
    of the inner product, and Ω is Σ |θ_q| times the absolute row sums of A_q.

    Attributes:
        operator: Weights w_q, (Q, n), with |yᴴ ΔA v| <= Σ |θ_q| ‖y‖_(w_q) ‖v‖_(w_q).
        operator_share: A δ with |yᴴ ΔA v| <= δ ‖y‖_Ω ‖v‖_Ω. It may be infinite.
        rhs_share: A ρ, such that one part of Δb is within ρ Σ |β_j| |b_j|, entry by entry.
        rhs: Sizes d_j, (B, m), such that the other part has ‖Δb‖_(1/W) <= Σ |β_j| d_j.
        output: Sizes e_ji, (O, l), with ‖ΔL_i‖_(1/W) <= Σ |λ_j| e_ji.
        offset: Sizes f_ji, (F, l, m), with |Δo_i| <= Σ |ω_j| f_ji.
        column_level: About the relative size of Δb and ΔL, if they are worth a wider padding.
        misfit: For terms that were fitted to an assembler, their largest relative distance from it.
        samples: The number of points at which that was measured.
        holds_outside: Whether all this may be relied on outside the ranges.
    """

    operator: Reals
    operator_share: float
    rhs_share: float
    rhs: Reals
    output: Reals
    offset: Reals
    column_level: float = 0.0
    misfit: float = 0.0
    samples: int = 0
    holds_outside: bool = True

    @property
    def changes_columns(self) -> bool:
        """Whether b or L is uncertain."""
        return bool(self.rhs_share or self.rhs.any() or self.output.any())

    @property
    def caveat(self) -> str:
        """What a model's explanation must add, with a space in front."""
        if not self.samples:
            return ""
        outside = "" if self.holds_outside else " Outside the ranges it is infinite."
        return (
            f" The terms were fitted to an assembler, and miss it by up to {self.misfit:.1e} at "
            f"{self.samples} sampled points. The bound counts {MARGIN} times that misfit, so "
            f"between those points it rests on the samples.{outside}"
        )


def largest_ratio(sizes: Reals, scales: Reals) -> float:
    """The least c with sizes <= c scales, which is infinite if only a scale is zero."""
    with np.errstate(divide="ignore", over="ignore"):
        return float(np.max(sizes[sizes > 0] / scales[sizes > 0], initial=0.0))
