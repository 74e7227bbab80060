"""A concave lower bound f(y) on the inf-sup constant, and the linear program that bounds f."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from certrom._offline.stability.candidates import Candidate

if TYPE_CHECKING:
    from certrom._offline.stability.state import SearchState
    from certrom._typing import Array, Reals


class Chart(ABC):
    """What is known of f(y), the lowest eigenvalue of a pencil that is linear in y.

    Attributes:
        boxes: (P, 2); f(e_p) is at least the first column, and -f(-e_p) at most the second.
        anchors, constants: f(anchors[j]) >= constants[j] > 0.
        quotients: vectors z of length Q, each with f(coordinates(theta)) <= Re(z @ theta).
    """

    def __init__(self, state: SearchState, norms: Reals, centre: int | None) -> None:
        self.state, self.centre = state, centre
        self.boxes = np.tile(norms, 2)[:, None] * [-1.0, 1.0]
        self.anchors: list[Reals] = []
        self.constants: list[float] = []
        self.quotients: list[Array] = []

    @abstractmethod
    def lowest(self, y: Reals, useful_above: float) -> float:
        """A confirmed lower bound on f(y), or -inf. Records the quotients of the eigenvector."""

    def add_anchor(self, y: Reals, useful_above: float = 0.0) -> bool:
        constant = self.lowest(y, useful_above)
        if constant > 0:
            self.anchors.append(y)
            self.constants.append(constant)
        return constant > 0

    def tighten(self, p: int, sign: int) -> None:
        """Solve the eigenproblem of the lower (sign 1) or upper (sign -1) end of box p."""
        self.state.check_budget()
        direction = np.zeros(len(self.boxes))
        direction[p] = sign
        self.raise_end(p, sign, self.lowest(direction, -np.inf))

    def raise_end(self, p: int, sign: int, bound: float) -> None:
        """Record that f(sign e_p) >= bound."""
        end = 0 if sign > 0 else 1
        self.boxes[p, end] = sign * max(bound, sign * self.boxes[p, end])

    def best_candidate(self, y: Reals, phase: complex, scale: float) -> Candidate | None:
        """The optimal basis at y of min y.x, over x in the boxes with anchors @ x >= constants.

        `scale` is about f(y). The solver's tolerances can cost sharpness, but not validity.
        """
        from scipy.optimize import linprog  # slow to import, and min-theta does without it

        size = len(y)
        anchors, constants = np.reshape(self.anchors, (-1, size)), np.array(self.constants)
        forms = np.zeros_like(anchors)
        if len(anchors):
            # Each unknown is measured by its share of the objective, if it has one.
            largest = abs(anchors * (scale / constants)[:, None]).max(axis=0)
            weight = np.where(y != 0, abs(y), largest)
            used = np.flatnonzero((weight > 0) & self.boxes.any(axis=1))
            with np.errstate(over="ignore", invalid="ignore"):
                unit = scale / weight[used]
                rows = anchors[:, used] * unit
            row_size = abs(rows).max(axis=1)
            if not (np.isfinite(row_size) & (row_size > 0)).all():
                return None
            rows = rows / row_size[:, None]
            result = linprog(
                np.sign(y[used]),
                A_ub=-rows,
                b_ub=-constants / row_size,
                bounds=np.clip(self.boxes[used] / unit[:, None], -1e12, 1e12),
                method="highs-ds",
                options={"presolve": False, "maxiter": 100 * size + 1000},
            )
            if result.status != 0:
                return None
            active = np.flatnonzero(result.ineqlin.marginals < 0)
            basic = (result.lower.marginals == 0) & (result.upper.marginals == 0)
            # The multipliers of a basis are those that make g vanish in the basic unknowns.
            inverse = np.linalg.pinv(rows[active][:, basic].T, rcond=1e-13)
            forms[np.ix_(active, used[basic])] = inverse * unit[basic] / row_size[active, None]
        kept = forms.any(axis=1)
        return Candidate(
            phase,
            self.boxes.copy(),
            anchors[kept],
            constants[kept],
            forms[kept],
            np.zeros(size),
            self.centre,
        )
