"""Turns a user's definition into the system that is reduced."""

from __future__ import annotations

import numpy as np

from certrom._errors import InputError, SolveError
from certrom._problem.affine import AffineSum, Term
from certrom._problem.definition import Definition
from certrom._problem.inner_product import (
    default_inner_product,
    given_inner_product,
    output_product_and_factor,
)
from certrom._problem.lifting import lift_constraints, restrict
from certrom._problem.matrices import SYMMETRY_TOLERANCE, asymmetry, hermitian_part
from certrom._problem.solving import finite_weights
from certrom._problem.system import System
from certrom._typing import Reals


def prepare(definition: Definition) -> System:
    """Remove the constrained unknowns, restore symmetry, and settle the products."""
    space = definition.space
    reference = space.middle if definition.reference is None else definition.reference
    for given in (definition.operator, definition.rhs, definition.output):
        _require_finite(given, definition, reference)
    full_size, count = definition.operator.shape[0], definition.output.shape[0]
    output_product, output_factor = output_product_and_factor(definition.output_product)

    lifted = lift_constraints(definition)
    terms, change, all_hermitian = _symmetrised(lifted.operator)
    operator = AffineSum.of(terms, space.names)
    rhs, output = AffineSum.of(lifted.rhs, space.names), AffineSum.of(lifted.output, space.names)
    offset = AffineSum.of(lifted.offset, space.names, (count,))
    lift = AffineSum.of(lifted.lift, space.names, (full_size,))

    if definition.inner_product is None:
        product, riesz = default_inner_product(operator, operator.weights(reference[None])[0])
    else:
        restricted = restrict(definition.inner_product, lifted.free)
        product, riesz = given_inner_product(restricted, lifted.free)
    is_complex = any(part.is_complex for part in (operator, rhs, output, offset, lift))
    is_complex |= any(R is not None and R.dtype.kind == "c" for R in (product, output_product))

    system = System(
        space=space,
        size=len(lifted.free),
        output_count=count,
        output_names=definition.output_names or tuple(f"s{i}" for i in range(count)),
        operator=operator,
        rhs=rhs,
        output=output,
        offset=offset,
        lift=lift,
        free=lifted.free,
        full_size=full_size,
        dtype=np.dtype(complex if is_complex else float),
        hermitian=all_hermitian and not operator.coefficients.is_complex,
        perturbation=lifted.perturbation + change,
        inner_product=product,
        inner_product_given=definition.inner_product is not None,
        reference=reference,
        output_product=output_product,
        output_factor=output_factor,
    )
    if riesz is not None:
        vars(system)["riesz"] = riesz  # the check has already paid for this cached property
    return system


def _require_finite(terms: AffineSum, definition: Definition, reference: Reals) -> None:
    try:
        finite_weights(terms, reference)
    except SolveError as error:
        raise InputError(
            f"At the reference point {definition.space.describe(reference)}, {error}. "
            "Check the ranges, or give another reference."
        ) from None


def _symmetrised(terms: list[Term]) -> tuple[list[Term], float, bool]:
    """Make Hermitian the terms that are so to rounding; the largest change; whether all were."""
    changes = [asymmetry(term.array) for term in terms]
    small = [change for change in changes if change <= SYMMETRY_TOLERANCE]
    terms = [
        term._replace(array=hermitian_part(term.array))
        if 0 < change <= SYMMETRY_TOLERANCE
        else term
        for term, change in zip(terms, changes, strict=True)
    ]
    return terms, max(small, default=0.0), len(small) == len(terms)
