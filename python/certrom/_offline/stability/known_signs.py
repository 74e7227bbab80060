"""Min-theta where the terms are already known to be semidefinite, so that it costs nothing more."""

from __future__ import annotations

import numpy as np

from certrom._offline.stability.bound import Stability
from certrom._offline.stability.candidates import Candidate, as_tensors, coordinates
from certrom._problem.matrices import EPS, hermitian_part, row_sums
from certrom._problem.system import System
from certrom._typing import Reals


def is_own_product(system: System, reference: Reals) -> bool:
    """Whether R is, to rounding, the Hermitian part of A for these coefficients."""
    R = hermitian_part(system.operator.combine(reference))
    return bool((row_sums(R - system.inner_product) <= 4 * EPS * row_sums(R)).all())


def min_theta_about(system: System, reference: Reals, padding: Reals, why: str) -> Stability:
    """The bound about the real coefficients of R.

    Args:
        padding: With the sign of its coefficient, the Hermitian part of term q is at least
            -padding[q] R. That also exceeds eps times its absolute row sums.
    """
    count = len(reference)
    spill = 8 * (padding @ abs(reference) + EPS * count)
    ends = np.array([-np.sign(reference) * padding, (1 + spill) / reference])
    # A complex coefficient cannot arise, so the boxes of the imaginary parts are never read.
    boxes = np.stack([coordinates(ends.min(axis=0)), coordinates(ends.max(axis=0))], axis=1)
    anchors, constants = coordinates(reference)[None], np.array([1 - spill])
    ratios = coordinates(1 / reference)
    tensors = as_tensors([Candidate(1, boxes, anchors, constants, np.zeros_like(anchors), ratios)])
    explanation = f"The stability constant is bounded below by min-theta, as {why}."
    coefficients = system.operator.coefficients
    return Stability("certified", explanation, coefficients, tensors, definite=True, coercive=True)
