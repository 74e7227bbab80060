"""Which projection is built: a method, its form and its test space."""

from __future__ import annotations

from dataclasses import dataclass

from certrom._model.choices import Form, Method, ProjectionKind, TestSpace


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
        return self.kind in ("least-squares", "saddle")

    @property
    def has_primal(self) -> bool:
        return self.method != "dual"

    @property
    def has_dual(self) -> bool:
        return self.method != "primal"
