"""The outcome of the search for a stability bound, and the check of a user's own."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from certrom import _core
from certrom._errors import InputError
from certrom._offline.numerics.spectrum import ROUNDING
from certrom._offline.stability.inf_sup import dual_norm, least_stable_vector

if TYPE_CHECKING:
    from certrom._model.coefficients import Coefficients
    from certrom._problem.solving import PointSolver
    from certrom._problem.system import System
    from certrom._typing import Reals


@dataclass(frozen=True, eq=False)
class Stability:
    """A lower bound on the inf-sup constant, or the reason why there is none.

    Attributes:
        guarantee: "estimate" means that no bound was found.
        explanation: Which bound this is and why, in plain sentences.
        coefficients: The operator's, or else the user's expression.
        tensors: What the core's StabilityBound reads. Beside the user's own bound, they only
            confirm at each point that A is definite.
        expression: The user's own bound.
        definite: Whether this bounds the coercivity constant of A itself.
        coercive: The same for A turned by a phase, so that no Galerkin system is singular.
        factorizations: How many sparse factorisations the search made.
    """

    guarantee: Literal["certified", "conditional", "estimate"]
    explanation: str
    coefficients: Coefficients
    tensors: dict[str, Reals] = field(default_factory=dict)
    expression: str | None = None
    definite: bool = False
    coercive: bool = False
    factorizations: int = 0

    def __call__(self, points: Reals) -> Reals:
        """The bound at points of shape (N, d). Where it is not positive it certifies nothing."""
        if self.guarantee == "estimate":
            return np.zeros(len(points))
        values = self.coefficients(points)
        if self.expression is not None:
            return np.asarray(values[:, 0], float)
        return _core.StabilityBound(self.tensors, values.shape[1]).evaluate(values)

    def lowered(self, norms: Reals) -> Stability:
        """The bound for any operator whose term q is within norms[q] of this one's."""
        if self.expression is not None or not norms.any():
            return self
        is_real = not (self.coefficients.is_complex or self.tensors["phases"][:, 1].any())
        sizes = np.concatenate([norms, 0 * norms if is_real else norms])
        # The coordinates are a sum of anchors and a rest, and each of those pays for its share.
        lowered = {
            "constants": self.tensors["constants"] - abs(self.tensors["anchors"]) @ sizes,
            "boxes": self.tensors["boxes"] + np.outer(sizes, [-1, 1]),
        }
        return replace(self, tensors=self.tensors | lowered)


def check_stability(
    stability: Stability,
    system: System,
    point: Reals,
    point_solver: PointSolver,
    rng: np.random.Generator,
) -> None:
    """Raise InputError if a user's bound is seen to exceed the inf-sup constant at a point."""
    if stability.expression is None:
        return
    claimed = float(stability(point[None])[0])
    if not claimed > 0:
        return
    A = point_solver.matrix
    v = least_stable_vector(system, point_solver, rng, steps=8)
    estimate = dual_norm(system, A @ v)
    # An exact formula must pass, whichever way A v was rounded.
    if claimed > estimate * (1 + 1e-9) + ROUNDING * dual_norm(system, abs(A) @ abs(v)):
        raise InputError(
            f"stability={stability.expression!r} is not a lower bound: at "
            f"{system.space.describe(point)} it gives {claimed:.6g}, but the inf-sup constant for "
            f"this inner_product is at most {estimate:.6g}. Correct it, or use stability='auto'."
        )
