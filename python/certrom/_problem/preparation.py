"""Turns a user's definition into the system that is reduced."""

from __future__ import annotations

import numpy as np

from certrom._errors import InputError, SolveError
from certrom._problem.affine import AffineSum, Term
from certrom._problem.constraints import constrained_rows, find_constraints
from certrom._problem.definition import Definition
from certrom._problem.inner_product import (
    default_inner_product,
    given_inner_product,
    output_product_and_factor,
)
from certrom._problem.lifting import Lifting, Uncertain
from certrom._problem.matrices import (
    SYMMETRY_TOLERANCE,
    asymmetry,
    hermitian_part,
    is_zero,
    restrict,
    row_sums,
    scales_of,
    two_sided_envelope,
)
from certrom._problem.penalties import Leakage
from certrom._problem.solving import finite_weights
from certrom._problem.system import System
from certrom._problem.uncertainty import Uncertainty, largest_ratio
from certrom._typing import Array, Reals


def prepare(definition: Definition) -> System:
    """Remove the constrained unknowns, restore symmetry, and settle the products."""
    space = definition.space
    reference = space.middle if definition.reference is None else definition.reference
    for given in (definition.operator, definition.rhs, definition.output, definition.output_offset):
        _require_finite(given, definition, reference)
    full_size, count = definition.operator.shape[0], definition.output.shape[0]
    output_product, output_factor = output_product_and_factor(definition.output_product)

    constraints = find_constraints(definition.operator, space)
    free = np.setdiff1d(np.arange(full_size), constrained_rows(constraints))
    leakage = Leakage(constraints, definition.operator.terms, free)
    restricted = _free_terms(definition.operator, leakage, free)
    symmetric = {q: _symmetrised(term) for q, term in restricted.items()}
    operator = AffineSum.of((symmetric[q] or term for q, term in restricted.items()), space.names)
    if definition.inner_product is None:
        product, riesz = default_inner_product(operator, operator.weights(reference[None])[0])
    else:
        product, riesz = given_inner_product(restrict(definition.inner_product, free), free)

    def total(terms: list[Uncertain], shape: tuple[int, ...] = ()) -> AffineSum:
        return AffineSum.of((term for term, _ in terms), space.names, shape)

    scales = scales_of(product)
    with np.errstate(all="ignore"):
        lifted = Lifting(definition, constraints, leakage, free, scales)()
        weights, share = _operator_uncertainty(restricted, operator, leakage, scales)
    shape, added = (count, definition.rhs.shape[1]), definition.output_offset
    rhs, output, offset = total(lifted.rhs), total(lifted.output), total(lifted.offset, shape)
    lift = AffineSum.of(lifted.lift, space.names, definition.rhs.shape)
    uncertainty = Uncertainty(
        operator=weights,
        operator_share=share,
        rhs_share=lifted.rhs_share,
        rhs=np.array([error for _, error in lifted.rhs]),
        output=np.array([error for _, error in lifted.output]),
        offset=np.reshape([error for _, error in lifted.offset], (-1, *shape)),
    )
    is_complex = any(part.is_complex for part in (operator, rhs, output, offset, lift, added))
    is_complex |= any(R is not None and R.dtype.kind == "c" for R in (product, output_product))

    system = System(
        given=definition,
        space=space,
        size=len(free),
        output_count=count,
        output_names=definition.output_names or tuple(f"s{i}" for i in range(count)),
        operator=operator,
        rhs=rhs,
        output=output,
        offset=offset,
        lift=lift,
        output_offset=added,
        free=free,
        full_size=full_size,
        dtype=np.dtype(complex if is_complex else float),
        hermitian=all(symmetric.values()) and not operator.coefficients.is_complex,
        uncertainty=uncertainty,
        inner_product=product,
        inner_product_given=definition.inner_product is not None,
        reference=reference,
        output_product=output_product,
        output_factor=output_factor,
    )
    return system if riesz is None else system.variant(riesz)


def _require_finite(terms: AffineSum, definition: Definition, reference: Reals) -> None:
    try:
        finite_weights(terms, reference)
    except SolveError as error:
        raise InputError(
            f"At the reference point {definition.space.describe(reference)}, {error}. "
            "Check the ranges, or give another reference."
        ) from None


def _free_terms(operator: AffineSum, leakage: Leakage, free: Array) -> dict[int, Term]:
    """The terms on the free unknowns, by their given number, without those known to be zero."""
    terms = [term._replace(array=restrict(term.array, free)) for term in operator.items()]
    kept = {q: t for q, t in enumerate(terms) if not is_zero(t.array) or leakage.is_felt_by(q)}
    return kept or {0: terms[0]}


def _symmetrised(term: Term) -> Term | None:
    """The Hermitian part of a term that is Hermitian to rounding."""
    change = asymmetry(term.array)
    if change > SYMMETRY_TOLERANCE:
        return None
    return term._replace(array=hermitian_part(term.array)) if change else term


def _operator_uncertainty(
    restricted: dict[int, Term], operator: AffineSum, leakage: Leakage, scales: Reals
) -> tuple[Reals, float]:
    """What symmetrising the terms and dropping the penalties have changed; see Uncertainty."""
    weights, ones = np.zeros((len(operator), len(scales))), np.ones(len(scales))
    symmetry = penalties = 0.0
    for row, (q, given), term in zip(weights, restricted.items(), operator.terms, strict=True):
        if term is not given.array:
            change = given.array - term
            row += two_sided_envelope(change, scales)
            symmetry = max(
                symmetry, largest_ratio(two_sided_envelope(change, ones), row_sums(term))
            )
        if leakage.is_felt_by(q):
            row += leakage.operator_weights(q, scales)
            dropped = leakage.operator_weights(q, ones)
            penalties = max(penalties, largest_ratio(dropped, row_sums(term)))
    return weights, symmetry + min(penalties, leakage.operator_share())
