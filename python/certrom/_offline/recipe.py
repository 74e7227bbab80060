"""Checks the options that choose a projection and a certificate, and settles what "auto" means."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any

from certrom._errors import InputError
from certrom._offline.inputs import as_choice, as_flag
from certrom._offline.inverse import InverseInterpolation

METHODS = ("auto", "primal", "dual", "primal-dual", "saddle-point")
FORMS = ("auto", "galerkin", "general")
TEST_SPACES = ("auto", "galerkin", "minimal-residual")
ESTIMATORS = ("auto", "residual", "energy", "surrogate", "randomized")


@dataclass(frozen=True, kw_only=True)
class Options:
    """What the user asked for. `test` is "galerkin", "minimal-residual", "inverse" or "given".

    Attributes:
        chooses_test: The test space was left to "auto", so `test` is only its default.
    """

    method: str
    form: str
    test: str
    chooses_test: bool
    interpolation: InverseInterpolation | None
    estimator: str
    stability: Any
    failure_probability: float
    keep_basis: bool


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """What is built. `published` asks for the paper's estimator in place of the cheapest."""

    method: str
    form: str
    test: str
    published: bool

    @property
    def kind(self) -> str:
        """The core's name for the projection."""
        if self.method == "primal":
            return "single"
        if self.method == "saddle-point":
            return "single" if self.form == "galerkin" else "saddle"
        return "galerkin" if self.form == "galerkin" else "least-squares"

    @property
    def is_general(self) -> bool:
        return self.kind in ("least-squares", "saddle")

    @property
    def has_primal(self) -> bool:
        return self.method != "dual"

    @property
    def has_dual(self) -> bool:
        return self.method != "primal"


def read_options(
    *,
    method: Any,
    form: Any,
    test_space: Any,
    estimator: Any,
    stability: Any,
    failure_probability: Any,
    keep_basis: Any,
    has_own_test: bool = False,
) -> Options:
    interpolation = test_space if isinstance(test_space, InverseInterpolation) else None
    test = "inverse"
    if interpolation is None:
        test = as_choice(test_space, TEST_SPACES, "test_space, if not an InverseInterpolation,")
    if has_own_test and test != "auto":
        raise InputError("test gives the test space already, so leave test_space out.")
    if not (isinstance(failure_probability, numbers.Real) and 0 < float(failure_probability) < 1):
        raise InputError(
            f"failure_probability is {failure_probability!r:.80}, but must lie between 0 and 1."
        )
    options = Options(
        method=as_choice(method, METHODS, "method"),
        form=as_choice(form, FORMS, "form"),
        test="given" if has_own_test else "galerkin" if test == "auto" else test,
        chooses_test=test == "auto" and not has_own_test,
        interpolation=interpolation,
        estimator=as_choice(estimator, ESTIMATORS, "estimator"),
        stability=stability,
        failure_probability=float(failure_probability),
        keep_basis=as_flag(keep_basis, "keep_basis"),
    )
    _refuse_senseless(options)
    return options


def _refuse_senseless(options: Options) -> None:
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
    names_stability = not (isinstance(options.stability, str) and options.stability == "auto")
    if names_stability and options.estimator in ("energy", "surrogate", "randomized"):
        raise InputError(
            f"estimator={options.estimator!r} uses no stability bound, so "
            f"stability={options.stability!r:.80} would be ignored. Leave it out, or use "
            "estimator='residual'."
        )


def choose_recipe(
    options: Options, *, is_definite: bool, is_coercive: bool, prefers_split: bool
) -> Recipe:
    """Settle "auto". Galerkin on one space for states and duals is the most accurate for its size.

    Args:
        is_definite: The Hermitian part of A is positive definite.
        is_coercive: That is so once A is turned by a phase. Otherwise a Galerkin system can be
            singular where A is not.
        prefers_split: Two spaces, each of half the size, are expected to cost less a point.
    """
    method, form, test = options.method, options.form, options.test
    if options.chooses_test and not is_coercive and form != "galerkin" and method == "auto":
        test = "minimal-residual"
    is_galerkin = test == "galerkin"
    if method == "auto":
        is_joint = is_galerkin and form != "general" and not prefers_split
        method = "saddle-point" if is_joint else "primal-dual"
    if form == "auto":
        form = (
            "galerkin" if is_galerkin and (is_definite or options.method == "auto") else "general"
        )
    published = options.method != "auto" or options.estimator in ("residual", "surrogate")
    return Recipe(method=method, form=form, test=test, published=published)
