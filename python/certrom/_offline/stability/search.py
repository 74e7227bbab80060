"""The choice among the stability bounds: the cheapest that holds on the whole of the ranges."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from certrom._errors import InputError, SolveError
from certrom._model.coefficients import Coefficients, expression
from certrom._offline.numerics.allowance import Allowance
from certrom._offline.stability.bound import Stability
from certrom._offline.stability.candidates import Pool, as_tensors
from certrom._offline.stability.coercivity import CoercivityChart
from certrom._offline.stability.effort import Effort
from certrom._offline.stability.min_theta import add_min_theta
from certrom._offline.stability.natural_norm import NaturalNormSearch
from certrom._offline.stability.scm import add_scm, coercivity_ceiling
from certrom._offline.stability.state import SearchFailed, SearchState
from certrom._problem.solvers import UserSolver

if TYPE_CHECKING:
    from collections.abc import Callable

    from certrom._offline.stability.candidates import Candidate
    from certrom._problem.solvers import Solver
    from certrom._problem.system import System

SEARCHES = ("auto", "min-theta", "scm")
_COERCIVE_EFFORT = {
    "auto": Effort(target=0.4, covering_probes=64, sharpening_probes=10, patience=24),
    "scm": Effort(target=0.8, covering_probes=128, sharpening_probes=40, patience=64),
}
_NATURAL_EFFORT = {
    "auto": Effort(
        target=0.15, covering_probes=64, sharpening_probes=16, patience=10, needs_prospect=True
    ),
    "scm": Effort(target=0.3, covering_probes=128, sharpening_probes=40, patience=32),
}
_FACTORIZATIONS = {"auto": 500, "scm": 3000}  # beyond those for the terms' spectra
_NOT_MIN_THETA = "min-theta does not apply"
# "auto" goes past min-theta only if that may lie this far below the truth.
_TOLERATED_LOSS = 1e3
_TOLERATED_LOSS_ROTATED = 10  # one phase for a whole sweep sees only the damping
_FRESH_SAMPLES = 3
_TOLERATED_MISSES = 3  # on the last fresh sample: points beside a resonance, as a rule


def find_stability(
    system: System,
    option: str | float,
    *,
    solver: Solver,
    rng: np.random.Generator,
    allowance: Allowance | None = None,
) -> Stability:
    """Set up a lower bound on the inf-sup constant of the operator, for the system's product.

    Args:
        option: "auto", "min-theta", "scm", or the user's own bound as a coefficient.
        allowance: Limits the search. Min-theta, which is no search, is tried in any case.

    Raises:
        InputError: If "min-theta" does not apply, or the user's bound cannot be used.
    """
    if not (isinstance(option, str) and option in SEARCHES):
        return _users_bound(system, option)
    pool = Pool(system, rng)
    allowance = allowance or Allowance()
    allowed = min(_FACTORIZATIONS.get(option, 0), allowance.proofs) + 8 * len(system.operator)
    if isinstance(solver, UserSolver):  # it is kept for the points that a build counts
        solver = system.backend
    state = SearchState(system, pool.theta, rng, allowance=allowance, max_factorizations=allowed)
    reasons: list[str] = []
    try:
        if not len(pool.theta):
            raise SearchFailed("the operator's coefficients are finite nowhere in the ranges")
        with allowance.searching(0.75):  # if it fails, the rest goes to a guess
            _search(pool, state, option, solver, reasons)
    except (SearchFailed, SolveError) as failure:
        if option == "min-theta":
            raise InputError(
                f"stability='min-theta' does not apply: {failure}. Use stability='auto'."
            ) from None
        reasons.append(str(failure))

    coefficients, why = system.operator.coefficients, "; ".join(dict.fromkeys(reasons))
    if not pool.candidates or (option == "auto" and not pool.is_covered):
        explanation = f"No lower bound on the stability constant was found: {why}."
        return Stability("estimate", explanation, coefficients, factorizations=state.factorizations)
    chosen = pool.select()
    name = _describe(chosen, is_min_theta=not why.startswith(_NOT_MIN_THETA))
    explanation = f"The stability constant is bounded below by {name}"
    explanation += f" ({why})." if why else "."
    if (missed := np.flatnonzero(pool.lower <= 0)).size:
        explanation += (
            f" It is not positive at {missed.size} of {len(pool.lower)} sample points, such as "
            f"{system.space.describe(pool.points[missed[0]])}."
        )
    return Stability(
        "certified",
        explanation,
        coefficients,
        as_tensors(chosen),
        definite=all(c.phase == 1 and c.centre is None for c in chosen),
        coercive=all(c.centre is None for c in chosen),
        factorizations=state.factorizations,
    )


def _search(
    pool: Pool, state: SearchState, option: str, solver: Solver, reasons: list[str]
) -> None:
    """Fill the pool, and note in `reasons` why each simpler bound was passed over."""
    chart = CoercivityChart(state)
    try:
        add_min_theta(pool, chart)
        if not pool.candidates:
            raise SearchFailed("the rounding of the terms outweighs the stability constant")
    except SearchFailed as failure:
        if option == "min-theta":
            raise
        reasons.append(f"{_NOT_MIN_THETA}, as {failure}")
    else:
        loss = _TOLERATED_LOSS if pool.candidates[0].phase.imag == 0 else _TOLERATED_LOSS_ROTATED
        is_fair = (loss * pool.lower > coercivity_ceiling(pool, chart)).all()
        if option == "min-theta" or (option == "auto" and is_fair):
            return

    state.check_budget()
    try:
        _cover(pool, lambda: add_scm(pool, chart, _COERCIVE_EFFORT[option]))
    except SearchFailed as failure:
        reasons.append(str(failure))
        if pool.is_covered and state.system.space.has_laws:
            return
        state.check_budget()
        _cover(pool, NaturalNormSearch(pool, state, solver, _NATURAL_EFFORT[option]).run)


def _cover(pool: Pool, search: Callable[[], None]) -> None:
    """Run a search, and again for as long as fresh points find gaps in its bound."""
    search()
    for samples_left in reversed(range(_FRESH_SAMPLES)):
        if not pool.candidates or not (misses := pool.absorb_misses()):
            return
        if not samples_left and misses > _TOLERATED_MISSES:
            raise SearchFailed("fresh points keep falling into gaps of the bound, as at resonances")
        search()


def _describe(candidates: list[Candidate], *, is_min_theta: bool) -> str:
    def counted(count: int, noun: str) -> str:
        return f"one {noun}" if count == 1 else f"{count} {noun}s"

    coercive = [c for c in candidates if c.centre is None]
    centres = {c.centre for c in candidates} - {None}
    parts = []
    if coercive:
        anchors = {anchor.tobytes() for c in coercive for anchor in c.anchors}
        if is_min_theta and all(c.ratios.any() for c in coercive):
            parts.append("min-theta")
        elif anchors:
            parts.append(f"the successive constraint method with {counted(len(anchors), 'anchor')}")
        else:
            parts.append("the extreme eigenvalues of the terms")
        if (phases := {c.phase for c in coercive}) != {1}:
            parts[0] += f", after rotation by {counted(len(phases), 'phase')}"
    if centres:
        parts.append(f"the natural-norm method about {counted(len(centres), 'centre')}")
    return " and by ".join(parts)


def _users_bound(system: System, option: str | float) -> Stability:
    names = system.space.names
    try:
        text = expression(option, names, "stability")
    except InputError as error:
        choices = ", ".join(map(repr, SEARCHES))
        raise InputError(f"{error} (stability is {choices}, or your own lower bound.)") from None
    if not system.inner_product_given:
        raise InputError(
            f"stability={text!r} is a bound for one particular norm, but the problem has no "
            "inner_product. Give Problem the matrix that it refers to, or use stability='auto'."
        )
    coefficients = Coefficients([text], names)
    if coefficients.is_complex:
        raise InputError(f"stability={text!r} is complex, but a lower bound must be real.")
    explanation = (
        f"The bounds hold provided that {text} is a lower bound on the stability constant."
    )
    return Stability("conditional", explanation, coefficients, expression=text)
