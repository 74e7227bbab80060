"""Settles every "auto", and finds the strongest guarantee, before any space is built.

This is the only module that chooses by an estimator's name.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from certrom._errors import InputError
from certrom._model.choices import Estimator, Guarantee
from certrom._offline.certificates.directions import MANY_OUTPUTS, Directions, LeadingDirections
from certrom._offline.certificates.energy.certificate import (
    EnergyCertificate,
    excessive_cost,
    require_room,
)
from certrom._offline.certificates.energy.fluxes import Fluxes
from certrom._offline.certificates.energy.lean import FEWEST_OUTPUTS
from certrom._offline.certificates.energy.pieces import EnergyUnavailable
from certrom._offline.certificates.residual import ResidualCertificate
from certrom._offline.certificates.resonance import ResonanceCertificate
from certrom._offline.inverse import Interpolant
from certrom._offline.numerics.allowance import Allowance
from certrom._offline.numerics.balance import balanced
from certrom._offline.numerics.basis import DROP
from certrom._offline.numerics.tails import are_usual, least_stability
from certrom._offline.numerics.terms import Terms
from certrom._offline.options import Options
from certrom._offline.plan import Plan
from certrom._offline.projection.scheme import JOINT_GALERKIN, scheme_for
from certrom._offline.stability import Stability, find_stability
from certrom._offline.stability.alpha_guess import likely_alpha
from certrom._offline.stability.factor_free import without_factors
from certrom._offline.stability.known_signs import min_theta_about
from certrom._offline.stability.resonance import Resonances, find_split
from certrom._offline.stability.state import SearchFailed
from certrom._problem.solvers import Solver
from certrom._problem.solving import PointSolver
from certrom._problem.system import System
from certrom._typing import Reals

_SAMPLES = 2000
_CORNERS = 1024
#: A preconditioned saddle point space has many nearly dependent members, whose rounding errors
#: fill much of its range. Dropping those halves the work, and moves a surrogate by 1e-5.
_SURROGATE_DROP = 1e-9
#: If the energy bound is asked for, so many outputs get a flux each: sharper, but slow to build.
_MOST_CARRIED = 512
#: The modes may fill this share of max_size.
_MOST_MODES = 0.6
#: Modes that fill this share of the space leave nothing to gain.
_FULL = 0.8


def refuse_senseless(options: Options) -> None:
    """Raise InputError for options that are valid one by one, but not together."""
    if options.test != "galerkin":
        if (options.method, options.form) == ("saddle-point", "galerkin"):
            raise InputError(
                "The Galerkin form of the saddle point method tests its space with that same "
                "space, so it takes no other test space. Use form='general'."
            )
        preconditions = (options.test, options.estimator) == ("inverse", "surrogate")
        if options.method == "dual" and not preconditions:
            raise InputError(
                "The dual method has no primal space, and so no test space. Leave that out, or "
                "use method='primal-dual'."
            )
    if options.names_stability and options.estimator in ("energy", "surrogate", "randomized"):
        raise InputError(
            f"estimator={options.estimator!r} uses no stability bound, so "
            f"stability={options.stability!r:.80} would be ignored. Leave it out, or use "
            "estimator='residual'."
        )


def is_sampled(options: Options, has_terms: bool, others: Mapping[str, bool]) -> bool:
    """Whether the bound is to be the sampled one. InputError names an option that it cannot take.

    Args:
        others: For further options that it cannot take, whether each was given.
    """
    if has_terms and options.estimator != "sampled":
        return False
    named = {
        "estimator": options.estimator not in ("auto", "sampled"),
        "method": options.method not in ("auto", "saddle-point"),
        "form": options.form == "general",
        "test_space": options.test != "galerkin",
        "stability": options.names_stability,
    }
    for name in (name for name, is_given in (named | dict(others)).items() if is_given):
        subject = "estimator='sampled'" if has_terms else "An assembler without coefficients"
        other = "use another estimator" if has_terms else "give from_assembler the coefficients"
        raise InputError(
            f"{subject} gets one Galerkin space for all the ranges, and a bound that is calibrated "
            f"on it, so {name} does not apply. Leave that out, or {other}."
        )
    return True


class Planner:
    """Makes the plans of one build.

    Args:
        points: Points beyond the ranges' own at which the bound should hold.
        grows: The spaces will grow until a tolerance is met, so cost decides, not accuracy.
        allowed: If each output has a tolerance, gives those for outputs of some sizes.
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
        allowed: Callable[[Reals], Reals] | None = None,
        max_size: int = 0,
    ) -> None:
        self._system, self._options, self._solver = system, options, solver
        self._points, self._grows, self._allowed = points, grows, allowed
        self.allowance = allowance or Allowance()
        self._energy_rng, self._stability_rng, self._inverse_rng, self._other_rng = rng.spawn(4)
        self._terms = Terms(system)
        self._known_stability: Stability | None = None
        self._max_size, self._advice = max_size, system.advice

    def first(self, objection: str | None = None) -> Plan:
        """The plan for the options. An `objection` keeps "auto" from the energy bound."""
        estimator, names_stability = self._options.estimator, self._options.names_stability
        if estimator == "sampled":
            raise InputError(
                "estimator='sampled' is calibrated while its space grows, which only reduce does. "
                "Use that, or estimator='randomized'."
            )
        if self._system.defect:  # this raises, with the rows at fault, before any search
            PointSolver(self._system, self._system.reference, self._solver)
        product = self._system.output_product
        if self._system.output_count > MANY_OUTPUTS or (product is not None and product.ndim == 2):
            self._balance()
        if estimator == "auto":
            objection = excessive_cost(self._system) or objection
            if not (self._system.hermitian or (self._grows and self._options.method == "auto")):
                objection = "a named method or given spaces keep their own bound"
        may_skip_factors = estimator in ("auto", "residual") and not names_stability
        may_skip_factors = may_skip_factors and self._system.null_space is None
        if may_skip_factors and getattr(self._solver, "iterative", False):
            found = without_factors(self._system, self._solver, self._test_points())
            if found is not None:
                self._terms, self._known_stability = found
                objection = "it needs direct factorisations"
        if estimator == "energy" or (estimator == "auto" and not (names_stability or objection)):
            try:
                return self._energy()
            except EnergyUnavailable as cause:
                if estimator == "energy":
                    raise InputError(
                        f"estimator='energy' does not apply, as {cause}. Use estimator='auto'."
                    ) from None
                objection = str(cause)
        if estimator == "surrogate":
            why = "A surrogate uses no stability constant, so it may fall below the error."
            is_definite = self._definiteness() is not None
            return self._plan("surrogate", "estimate", why, alpha=1.0, is_definite=is_definite)
        if estimator == "randomized":
            return self._without_stability("randomized", "The randomized estimator was asked for.")
        return self._across_resonances() or self.residual(objection)

    def _across_resonances(self) -> Plan | None:
        """For a stiffness less a mass, the better of its own bound and a stability bound."""
        options = self._options
        if options.names_stability or self._known_stability:
            return None
        system, rng = self._system, self._other_rng.spawn(1)[0]
        theta = system.operator.weights(self._usual_points(rng))
        if (split := find_split(system, theta)) is None:
            return None
        try:
            if not self._grows:
                raise SearchFailed("only reduce builds it")
            is_joint = options.method == "auto" and options.form != "general"
            if not (is_joint and options.test == "galerkin"):
                raise SearchFailed("it needs method, form and test_space to be left out")
            self.allowance.report("finding the modes")
            most = int(_MOST_MODES * self._max_size)
            found = Resonances(system, split, theta, most, rng)
            is_full = found.count > _FULL * system.size and self._min_theta is not None
            if is_full or found.are_modes_idle or found.is_heavily_damped:
                stability = self._known_stability = self._stability("auto")
                if stability.guarantee == "certified":
                    return None
            modes = found.modes
        except SearchFailed as cause:
            self._advice += f" The bound across resonances is not used, as {cause}."
            return None
        if system.held.is_large:  # the modes have a product of their own
            system.held.free()
        self._system, self._terms = found.terms.system, found.terms
        plan = self._plan(
            "residual",
            "certified",
            "The operator is a stiffness less a mass, with any damping. The bound is a primal "
            f"residual times a dual one, and {modes.vectors.shape[1]} modes, which a factorisation "
            "has confirmed, stand in for a stability constant. It is infinite close to a resonance "
            "that nothing damps.",
        )
        return replace(
            plan,
            scheme=replace(JOINT_GALERKIN, is_indefinite=True),
            certificate=partial(ResonanceCertificate, resonances=found),
            first_vectors=modes.vectors,
            is_lean=True,
            least_stability=None,
        )

    def residual(self, objection: str | None) -> Plan:
        """The residual bound; failing a stability bound, what the options allow in its place."""
        stability = self._known_stability or self._stability(self._options.stability)
        why = "" if objection is None else f" The energy bound is not used, as {objection}."
        if stability.guarantee == "estimate":
            is_free = self._options.estimator == "auto" and not self._options.names_stability
            return self._without_stability(
                "randomized" if is_free else "residual",
                stability.explanation + self._advice,
            )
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

    def with_lower_floor(self, plan: Plan) -> Plan | None:
        """A certified plan that may go on where rounding has stopped this one, if there is one."""
        if plan.fluxes is None or self._options.estimator != "auto":
            return None
        residual = self.residual(
            f"its rounding floor is above the tolerance{plan.fluxes.lost_digits}"
        )
        if residual.guarantee != "certified":
            return None
        return residual if plan.system.hermitian else replace(residual, scheme=plan.scheme)

    def with_two_spaces(self) -> Plan | None:
        """A certified plan with a space each for states and duals, if there is one."""
        residual = self.residual("its one space for states and duals would exceed max_size")
        is_split = residual.scheme.method == "primal-dual"
        return residual if is_split and residual.guarantee == "certified" else None

    def _balance(self) -> None:
        """Where a bound mixes the outputs, the large ones must not drown the small ones."""
        if self._allowed is not None and not self._system.is_balanced:
            self._terms = copy(self._terms)
            self._system = self._terms.system = balanced(
                self._terms.system, self._allowed, self._solver, self.allowance
            )

    def _test_points(self) -> Reals:
        """Where the signs and the ranges of the coefficients are looked at."""
        return self._usual_points(self._energy_rng, self._points)

    def _usual_points(self, rng: np.random.Generator, more: Reals | None = None) -> Reals:
        space = self._system.space
        points = [space.sample(_SAMPLES, rng), space.corners(_CORNERS, rng)]
        every = np.vstack(points if more is None else [*points, more])
        return np.asarray(every[are_usual(space, self._system.operator.weights(every))])

    def _energy(self) -> Plan:
        require_room(self._system)
        fluxes = Fluxes(
            self._system,
            self._test_points(),
            self._energy_rng,
            self.allowance.report,
            self._free_own_factor,
        )
        if self._system.output_count >= FEWEST_OUTPUTS and not self._system.is_collocated:
            self._balance()
        parts = "symmetric parts of the " * (not self._system.hermitian)
        return self._plan(
            "energy",
            "certified",
            f"The {parts}operator's terms are semidefinite and their coefficients positive, so "
            "the outputs are enclosed between two energies. That needs no stability constant.",
            fluxes=fluxes,
            stability=self._stability_of(fluxes),
            is_definite=self._system.hermitian,
        )

    def _free_own_factor(self) -> None:
        """Once the stability bound has been sought, the energy bound has no use for R's factor."""
        if self._system.held.is_large:
            _ = self._lowered_min_theta
            self._system.held.free()

    def _directions(self, fluxes: Fluxes | None) -> Directions:
        is_named = self._options.estimator == "energy"
        most = _MOST_CARRIED if is_named else MANY_OUTPUTS
        if self._system.output_count <= most or self._system.is_collocated:
            return Directions(self._terms)
        if fluxes is None or fluxes.uses_own_product:
            return LeadingDirections(self._terms)
        return LeadingDirections(Terms(self._system.in_product(fluxes.product, fluxes.riesz)))

    def _stability_of(self, fluxes: Fluxes) -> Stability | None:
        """A bound for `Model.stability_bound` alone, as the energy bound needs none."""
        if fluxes.uses_own_product:
            reference, why = fluxes.signs * fluxes.reference, "every term is semidefinite"
            return min_theta_about(self._system, reference, fluxes.padding, why)
        return self._lowered_min_theta

    def _stability(self, option: str | float) -> Stability:
        rng, solver, allowance = self._stability_rng, self._solver, self.allowance
        return find_stability(self._system, option, solver=solver, rng=rng, allowance=allowance)

    def _without_stability(self, estimator: Estimator, cause: str) -> Plan:
        self.allowance.report("guessing the stability constant")
        with self.allowance.searching():
            alpha = likely_alpha(self._system, self._solver, self._other_rng, self.allowance)
        if estimator == "randomized":
            self._balance()
            return self._plan(estimator, "probabilistic", cause, alpha=alpha)
        cause += f" The residual estimator uses {alpha:.3g} in its place, which is a guess."
        return self._plan(estimator, "estimate", cause, alpha=alpha)

    @cached_property
    def _min_theta(self) -> Stability | None:
        """The bound that needs no search, if it applies."""
        try:
            return self._stability("min-theta")
        except InputError:
            return None

    @cached_property
    def _lowered_min_theta(self) -> Stability | None:
        """That bound for the user's operator, which the prepared one may differ from."""
        return self._min_theta and self._min_theta.lowered(self._terms.operator_errors)

    @cached_property
    def _interpolant(self) -> Interpolant | None:
        """All the plans share it, and so its factorisations."""
        wanted, rng = self._options.interpolation, self._inverse_rng
        if wanted is None:
            return None
        return Interpolant(self._system, wanted, self._solver, rng, self.allowance)

    def _definiteness(self) -> Stability | None:
        """A bound that is positive only where A is Hermitian and positive definite."""
        proof = self._min_theta if self._system.hermitian else None
        return self._lowered_min_theta if proof and proof.definite else None

    def _is_coercive(self, stability: Stability | None) -> bool:
        """Whether A is known to be coercive on the ranges, once it is turned by a phase."""
        if stability is None or stability.expression is not None:
            stability = self._min_theta
        return stability is not None and stability.coercive

    def _plan(
        self,
        estimator: Estimator,
        guarantee: Guarantee,
        explanation: str,
        *,
        fluxes: Fluxes | None = None,
        stability: Stability | None = None,
        alpha: float | None = None,
        is_definite: bool = False,
    ) -> Plan:
        """With the residual certificate, unless the fluxes of the energy bound are given.

        Args:
            is_definite: A is Hermitian and positive definite wherever its bound is positive.
        """
        system, options, interpolant = self._system, self._options, self._interpolant
        is_positive = is_definite or fluxes is not None
        is_coercive = is_positive or self._is_coercive(stability)
        scheme = scheme_for(
            options,
            follows_paper=options.method != "auto"
            or options.estimator in ("residual", "surrogate"),
            is_definite=is_positive or (stability is not None and stability.definite),
            is_coercive=is_coercive,
            # A Hermitian operator needs one range for both residuals; another needs two, whose
            # cost grows with the square of the space that they share.
            prefers_split=self._grows
            and estimator == "residual"
            and not (system.hermitian or system.output_count > MANY_OUTPUTS),
        )
        preconditioner = interpolant if estimator == "surrogate" else None
        seed = int(self._other_rng.integers(2**63))
        residual = partial(
            ResidualCertificate, is_definite=is_definite, preconditioner=preconditioner, seed=seed
        )
        return Plan(
            terms=self._terms,
            options=options,
            scheme=replace(scheme, is_positive=fluxes is not None),
            directions=self._directions(fluxes),
            certificate=partial(EnergyCertificate, fluxes=fluxes)
            if fluxes
            else partial(residual, alpha=alpha),
            steering=partial(residual, alpha=1.0),
            estimator=estimator,
            guarantee=guarantee,
            explanation=explanation + system.uncertainty.caveat,
            stability=stability,
            interpolant=interpolant,
            is_coercive=is_coercive,
            is_lean=self._grows and options.method == "auto" and scheme.kind == "single",
            is_probed=estimator == "randomized",
            is_uncertified_by_choice=options.estimator in ("surrogate", "randomized"),
            guessed_alpha=alpha,
            drop=_SURROGATE_DROP if preconditioner and scheme.kind == "saddle" else DROP,
            least_stability=least_stability(system.space, stability)
            if system.space.has_laws
            else None,
            seed=seed,
            fluxes=fluxes,
        )
