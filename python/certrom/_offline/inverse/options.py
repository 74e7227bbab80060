"""The options of the interpolation."""

from __future__ import annotations

import copy
from dataclasses import KW_ONLY, dataclass
from typing import Any

from certrom._offline.inputs import as_choice, as_count, as_flag, is_count
from certrom._offline.inverse.preconditioner import InterpolatedInverse
from certrom._offline.inverse.sketch import SKETCH_KINDS


@dataclass(frozen=True, eq=False)
class InverseInterpolation:
    """Asks for the test space P(ξ)ᴴRV, where P(ξ) = Σ λ_i(ξ) A(ξ_i)⁻¹ interpolates A(ξ)⁻¹.

    The weights λ minimise ‖(I − P(ξ)A(ξ))Θ‖_F, for a sketch Θ.

    Attributes:
        points: The points ξ_i. A count has them chosen one after another where that minimum is
            largest; an (m, d) array gives them; "snapshots" takes those that the reduction
            factorises. The result of `interpolate_inverse` on the same problem is used as it is,
            with its own sketch and sign constraint.
        sketch: The columns of Θ. None, or at least n, makes Θ the identity.
        nonnegative: Whether λ must be non-negative. That makes λ sparse, and P invertible if
            every A(ξ_i) is coercive.
        sketch_kind: "signs" for independent random signs, or "hadamard" for a subsampled
            randomized Hadamard matrix.
    """

    points: Any = 30
    _: KW_ONLY
    sketch: int | None = 400
    nonnegative: bool = True
    sketch_kind: str = "signs"

    def __post_init__(self) -> None:
        if isinstance(self.points, str):
            as_choice(self.points, ["snapshots"], "points, if not a count or an array,")
        elif is_count(self.points):
            as_count(self.points, "points")
        elif not isinstance(self.points, InterpolatedInverse):
            object.__setattr__(self, "points", copy.deepcopy(self.points))
        if self.sketch is not None:
            as_count(self.sketch, "sketch", least=1)
        as_flag(self.nonnegative, "nonnegative")
        as_choice(self.sketch_kind, SKETCH_KINDS, "sketch_kind")
