"""Checks the options that choose a projection and a certificate. The planner settles "auto"."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import get_args

from certrom._errors import InputError
from certrom._model.choices import Auto, Estimator, Form, Method, NamedTestSpace, TestSpace
from certrom._offline.inputs import as_choice, as_flag
from certrom._offline.inverse import InverseInterpolation
from certrom._offline.stability.search import SEARCHES


@dataclass(frozen=True, kw_only=True)
class Options:
    """The checked options that `reduce` and `project` share. An "auto" is not yet settled.

    Attributes:
        chooses_test: The test space was left to "auto", so `test` is only its default.
        stability: The name of a search, or the user's own bound.
    """

    method: Method | Auto
    form: Form | Auto
    test: TestSpace
    chooses_test: bool
    interpolation: InverseInterpolation | None
    estimator: Estimator | Auto
    stability: str | float
    failure_probability: float
    keep_basis: bool

    @property
    def names_stability(self) -> bool:
        return not (isinstance(self.stability, str) and self.stability == "auto")

    @property
    def are_all_automatic(self) -> bool:
        """Whether the projection and the certificate are both left to "auto"."""
        return {self.method, self.form, self.estimator} == {"auto"} and self.test == "galerkin"

    @property
    def has_own_bound(self) -> bool:
        return not (isinstance(self.stability, str) and self.stability in SEARCHES)


def read_options(
    *,
    method: Method | Auto,
    form: Form | Auto,
    test_space: NamedTestSpace | Auto | InverseInterpolation,
    estimator: Estimator | Auto,
    stability: str | float,
    failure_probability: float,
    keep_basis: bool,
    has_own_test: bool = False,
) -> Options:
    interpolation = test_space if isinstance(test_space, InverseInterpolation) else None
    test: TestSpace | Auto = "inverse"
    if interpolation is None:
        argument = "test_space, if not an InverseInterpolation,"
        test = as_choice(test_space, ("auto", *get_args(NamedTestSpace)), argument)
    if has_own_test and test != "auto":
        raise InputError("test gives the test space already, so leave test_space out.")
    if not (isinstance(failure_probability, numbers.Real) and 0 < float(failure_probability) < 1):
        raise InputError(
            f"failure_probability is {failure_probability!r:.80}, but must lie between 0 and 1."
        )
    return Options(
        method=as_choice(method, ("auto", *get_args(Method)), "method"),
        form=as_choice(form, ("auto", *get_args(Form)), "form"),
        test="given" if has_own_test else "galerkin" if test == "auto" else test,
        chooses_test=test == "auto" and not has_own_test,
        interpolation=interpolation,
        estimator=as_choice(estimator, ("auto", *get_args(Estimator)), "estimator"),
        stability=stability,
        failure_probability=float(failure_probability),
        keep_basis=as_flag(keep_basis, "keep_basis"),
    )
