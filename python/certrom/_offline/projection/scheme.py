"""Which projection is built: a method, its form and its test space."""

from __future__ import annotations

from dataclasses import dataclass

from certrom._model.choices import GENERAL_KINDS, Form, Method, ProjectionKind, TestSpace
from certrom._offline.options import Options


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """A projection with no "auto" left in it.

    Attributes:
        follows_paper: The bound is the published one for this method, and not the cheapest.
        is_positive: A is real, and its symmetric part is positive definite on the ranges.
        is_indefinite: The Hermitian part of A is known not to be definite on all of them.
    """

    method: Method
    form: Form
    test: TestSpace
    follows_paper: bool
    is_positive: bool = False
    is_indefinite: bool = False

    @property
    def kind(self) -> ProjectionKind:
        """The core's name for the projection."""
        if self.method == "primal":
            return "single"
        if self.method == "saddle-point":
            return "single" if self.form == "galerkin" else "saddle"
        return "galerkin" if self.form == "galerkin" else "least-squares"

    @property
    def is_general(self) -> bool:
        return self.kind in GENERAL_KINDS

    @property
    def has_primal(self) -> bool:
        return self.method != "dual"

    @property
    def has_dual(self) -> bool:
        return self.method != "primal"


#: One space for the states and the duals, tested with itself.
JOINT_GALERKIN = Scheme(
    method="saddle-point", form="galerkin", test="galerkin", follows_paper=False
)


def scheme_for(
    options: Options,
    *,
    is_definite: bool,
    is_coercive: bool,
    prefers_split: bool,
    follows_paper: bool,
) -> Scheme:
    """Galerkin on one space for states and duals is the most accurate for its size.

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
        is_plain = is_galerkin and (is_definite or options.method == "auto")
        form = "galerkin" if is_plain else "general"
    return Scheme(method=method, form=form, test=test, follows_paper=follows_paper)
