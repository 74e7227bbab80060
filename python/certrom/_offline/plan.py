"""Finds the strongest guarantee that a problem allows, before any space is built."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from certrom._errors import InputError
from certrom._offline.allowance import Allowance
from certrom._offline.directions import MANY_OUTPUTS, Directions, LeadingDirections
from certrom._offline.energy import excessive_cost, require_room
from certrom._offline.factor_free import without_factors
from certrom._offline.fluxes import EnergyUnavailable, Fluxes
from certrom._offline.inverse import Interpolant
from certrom._offline.recipe import Options, Recipe, choose_recipe
from certrom._offline.resonance import likely_alpha
from certrom._offline.stability import Stability, find_stability
from certrom._offline.stability.known_signs import min_theta_about
from certrom._offline.terms import Terms
from certrom._problem.misfit import MARGIN
from certrom._problem.solvers import Solver
from certrom._problem.system import System
from certrom._problem.uncertainty import Uncertainty
from certrom._typing import Reals

_SAMPLES = 2000
_CORNERS = 1024


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A recipe and a certificate, with what they need from the full problem.

    Attributes:
        estimator: "energy", "residual", "surrogate" or "randomized".
        alpha: A constant that stands in for the stability bound, where there is none.
        is_definite: A is Hermitian and positive definite wherever its bound is positive.
        is_coercive: No Galerkin system is singular on the ranges.
    """

    terms: Terms
    options: Options
    recipe: Recipe
    directions: Directions
    estimator: str
    guarantee: str
    explanation: str
    stability: Stability | None = None
    fluxes: Fluxes | None = None
    interpolant: Interpolant | None = None
    alpha: float | None = None
    is_definite: bool = False
    is_coercive: bool = False
    seed: int = 0

    @property
    def system(self) -> System:
        return self.terms.system

    @property
    def may_be_singular(self) -> bool:
        """Whether the reduced system can be singular where A is not."""
        return self.recipe.test == "galerkin" and not self.is_coercive


class Planner:
    """Makes the plans of one build.

    Args:
        points: Points beyond the ranges' own at which the bound should hold.
        grows: The spaces will grow until a tolerance is met, so cost decides, not accuracy.
    """

    def __init__(
        self,
        system: System,
        options: Options,
        solver: Solver,
        rng: np.random.Generator,
        *,
        points: Reals | None = None,
        allowance: Allowance | None = None,
        grows: bool = True,
    ) -> None:
        self._system, self._options, self._solver = system, options, solver
        self._points, self._grows = points, grows
        self.allowance = allowance or Allowance()
        self._energy_rng, self._stability_rng, self._inverse_rng, self._other_rng = rng.spawn(4)
        self._terms = Terms(system)
        self._known_stability: Stability | None = None

    def first(self, objection: str | None = None) -> Plan:
        """The plan for the options. An `objection` keeps "auto" from the energy bound."""
        options = self._options
        names_stability = not (isinstance(options.stability, str) and options.stability == "auto")
        if options.estimator == "auto":
            objection = excessive_cost(self._system) or objection
        may_skip_factors = options.estimator in ("auto", "residual") and not names_stability
        if may_skip_factors and getattr(self._solver, "iterative", False):
            found = without_factors(self._system, self._solver, self._test_points())
            if found is not None:
                self._terms, self._known_stability = found
                objection = "it needs direct factorisations"
        if options.estimator == "energy" or (
            options.estimator == "auto" and not names_stability and objection is None
        ):
            try:
                return self._energy()
            except EnergyUnavailable as cause:
                if options.estimator == "energy":
                    raise InputError(
                        f"estimator='energy' does not apply, as {cause}. Use estimator='auto'."
                    ) from None
                objection = str(cause)
        if options.estimator == "surrogate":
            return self._plan(
                "surrogate",
                "estimate",
                "A surrogate uses no stability constant, so it may fall below the error.",
                alpha=1.0,
                is_definite=self._definiteness() is not None,
            )
        if options.estimator == "randomized":
            return self._without_stability("randomized", "The randomized estimator was asked for.")
        return self.residual(objection)

    def residual(self, objection: str | None) -> Plan:
        """The residual bound; failing a stability bound, what the options allow in its place."""
        stability = self._known_stability or self._stability(self._options.stability)
        why = "" if objection is None else f" The energy bound is not used, as {objection}."
        if stability.guarantee == "estimate":
            is_free = self._options.estimator == "auto" and self._options.stability == "auto"
            estimator = "randomized" if is_free else "residual"
            return self._without_stability(estimator, stability.explanation)
        if stability.expression is not None and (proof := self._definiteness()) is not None:
            # The tighter forms of the bound need a definite A, which min-theta confirms online.
            stability = replace(stability, tensors=proof.tensors, definite=True, coercive=True)
        return self._plan(
            "residual",
            stability.guarantee,
            "The bound is a primal residual times a dual one, over a stability constant. "
            f"{stability.explanation}{why}",
            stability=stability.lowered(self._terms.operator_errors),
            is_definite=stability.definite and self._system.hermitian,
        )

    def _test_points(self) -> Reals:
        """Where the signs and the ranges of the coefficients are looked at."""
        space, rng = self._system.space, self._energy_rng
        points = [space.sample(_SAMPLES, rng), space.corners(_CORNERS, rng)]
        return np.vstack(points if self._points is None else [*points, self._points])

    def _energy(self) -> Plan:
        require_room(self._system)
        fluxes = Fluxes(self._system, self._test_points(), self._energy_rng)
        return self._plan(
            "energy",
            "certified",
            "The operator's terms are semidefinite and their coefficients positive, so the "
            "outputs are enclosed between two energies. That needs no stability constant.",
            stability=self._stability_of(fluxes),
            fluxes=fluxes,
            is_definite=True,
        )

    def _stability_of(self, fluxes: Fluxes) -> Stability | None:
        """A bound for `Model.stability_bound` alone, as the energy bound needs none."""
        if fluxes.uses_own_product:
            reference, why = fluxes.signs * fluxes.reference, "every term is semidefinite"
            return min_theta_about(self._system, reference, fluxes.padding, why)
        return self._min_theta

    def _stability(self, option: str | float) -> Stability:
        rng, solver, allowance = self._stability_rng, self._solver, self.allowance
        return find_stability(self._system, option, solver=solver, rng=rng, allowance=allowance)

    def _without_stability(self, estimator: str, cause: str) -> Plan:
        with self.allowance.searching():
            alpha = likely_alpha(self._system, self._solver, self._other_rng, self.allowance)
        guarantee = "probabilistic" if estimator == "randomized" else "estimate"
        if estimator == "residual":
            cause += f" The residual estimator uses {alpha:.3g} in its place, which is a guess."
        return self._plan(estimator, guarantee, cause, alpha=alpha)

    @cached_property
    def _min_theta(self) -> Stability | None:
        """The bound that needs no search, if it applies."""
        try:
            return self._stability("min-theta")
        except InputError:
            return None

    def _definiteness(self) -> Stability | None:
        """A bound that is positive only where A is Hermitian and positive definite."""
        proof = self._min_theta if self._system.hermitian else None
        return proof.lowered(self._terms.operator_errors) if proof and proof.definite else None

    def _is_coercive(self, stability: Stability | None) -> bool:
        """Whether A is known to be coercive on the ranges, once it is turned by a phase."""
        if stability is None or stability.expression is not None:
            stability = self._min_theta
        return stability is not None and stability.coercive

    def _plan(
        self,
        estimator: str,
        guarantee: str,
        explanation: str,
        *,
        stability: Stability | None = None,
        fluxes: Fluxes | None = None,
        alpha: float | None = None,
        is_definite: bool = False,
    ) -> Plan:
        system, options = self._system, self._options
        interpolant = None
        if options.interpolation is not None:
            interpolant = Interpolant(
                system, options.interpolation, self._solver, self._inverse_rng, self.allowance
            )
        compress = system.output_count > MANY_OUTPUTS and estimator != "energy"
        # A Hermitian operator needs one range for both residuals; another needs two, whose cost
        # grows with the square of the space that they share.
        prefers_split = (
            self._grows and estimator == "residual" and not (system.hermitian or compress)
        )
        is_coercive = is_definite or self._is_coercive(stability)
        return Plan(
            terms=self._terms,
            options=options,
            recipe=choose_recipe(
                options,
                is_definite=is_definite or (stability is not None and stability.definite),
                is_coercive=is_coercive,
                prefers_split=prefers_split,
            ),
            directions=(LeadingDirections if compress else Directions)(self._terms),
            estimator=estimator,
            guarantee=guarantee,
            explanation=explanation + _on_the_misfit(system.uncertainty),
            stability=stability,
            fluxes=fluxes,
            interpolant=interpolant,
            alpha=alpha,
            is_definite=is_definite,
            is_coercive=is_coercive,
            seed=int(self._other_rng.integers(2**63)),
        )


def _on_the_misfit(known: Uncertainty) -> str:
    if not known.samples:
        return ""
    outside = "" if known.holds_outside else " Outside the ranges it is infinite."
    return (
        f" The terms were fitted to an assembler, and miss it by up to {known.misfit:.1e} at "
        f"{known.samples} sampled points. The bound counts {MARGIN} times that misfit, so between "
        f"those points it rests on the samples.{outside}"
    )
