"""Turns a user's definition into the system that is reduced."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import scipy.linalg

from certrom._errors import InputError, SolveError
from certrom._problem.affine import AffineSum, Term
from certrom._problem.backends.factors import Factor
from certrom._problem.condensation.draft import Draft
from certrom._problem.condensation.pinning import pinned
from certrom._problem.condensation.remainders import Condensed, Remainder, Removal
from certrom._problem.condensation.signs import Negated, negative_rows
from certrom._problem.condensation.steps import condensed, is_worth_a_try
from certrom._problem.constraints import find_constraints
from certrom._problem.definition import Definition
from certrom._problem.inner_product import (
    default_inner_product,
    energy_products,
    given_inner_product,
    output_product_and_factor,
)
from certrom._problem.lifting import Lifted, Uncertain, guarded
from certrom._problem.matrices import (
    SYMMETRY_TOLERANCE,
    asymmetry,
    canonical,
    hermitian_part,
    row_sums,
    scales_of,
    two_sided_envelope,
)
from certrom._problem.null_space import NullSpace, NullSpaceRiesz
from certrom._problem.numbering import Numbering
from certrom._problem.solvers import Direct
from certrom._problem.solving import finite_weights
from certrom._problem.system import System
from certrom._problem.uncertainty import Uncertainty, largest_ratio
from certrom._typing import Reals, Sparse


def prepare(definition: Definition, *, condenses: bool = True) -> System:
    """Remove the constrained unknowns, restore symmetry, and settle the products.

    Args:
        condenses: False removes only unit rows and strong penalties, and changes no other row.
    """
    for given in definition.sums:
        _require_finite(given, definition)
    solvable = pinned(definition) if condenses else definition
    removal = Removal(solvable, find_constraints(solvable.operator, definition.space))
    remainder: Remainder = removal
    defect = ""
    with np.errstate(all="ignore"):
        if condenses and is_worth_a_try(removal.draft(Lifted([], [], [], []))):
            draft = _condensed(removal)
            if not (defect := draft.defect) and draft.findings:
                remainder = Condensed(draft)
    negates = condenses and remainder.null_space is None
    return _system(definition, remainder, negates=negates).variant(solvable=solvable, defect=defect)


def with_all_unknowns(definition: Definition) -> System:
    """The same system, of which nothing is removed."""
    _require_finite(definition.output_offset, definition)
    return _system(definition, Removal(definition, []), negates=False)


def _reference(definition: Definition) -> Reals:
    return definition.space.middle if definition.reference is None else definition.reference


def _require_finite(terms: AffineSum, definition: Definition) -> None:
    try:
        finite_weights(terms, _reference(definition))
    except SolveError as error:
        raise InputError(
            f"At the reference point {definition.space.describe(_reference(definition))}, {error}. "
            "Check the ranges, or give another reference."
        ) from None


def _condensed(removal: Removal) -> Draft:
    """Strong penalties stay here, so that no bound on their removal need go through the steps."""
    given = removal.definition
    if any(each.leak for each in removal.constraints):
        exact = find_constraints(given.operator, given.space, with_penalties=False)
        removal = Removal(given, exact)

    def find_product(
        operator: AffineSum, space: NullSpace, right: Sparse
    ) -> tuple[Sparse, NullSpaceRiesz] | None:
        candidates: Iterable[Sparse]
        if given.inner_product is None:
            candidates = energy_products(operator, operator.weights(_reference(given)[None])[0])
        else:
            candidates = [hermitian_part(right.conj().T @ given.inner_product @ right)]
        return next(((R, riesz) for R in candidates if (riesz := space.riesz(R, Direct()))), None)

    draft = removal.draft(removal.lifted(np.ones(len(removal.numbering.free))))
    return condensed(draft, given, find_product)


def _system(given: Definition, remainder: Remainder, *, negates: bool) -> System:
    space, count = given.space, given.output.shape[0]
    output_product, output_factor = output_product_and_factor(given.output_product)
    if (
        negates
        and (marked := negative_rows(AffineSum.of(remainder.operator, space.names), space)).any()
    ):
        remainder = Negated(remainder, marked)
    terms, numbering, findings = remainder.operator, remainder.numbering, remainder.findings
    symmetric = list(map(_symmetrised, terms))
    operator = AffineSum.of((s or t for s, t in zip(symmetric, terms, strict=True)), space.names)
    product, riesz = remainder.product or _product(given, operator, numbering)

    def total(terms: list[Uncertain], shape: tuple[int, ...] = ()) -> AffineSum:
        return AffineSum.of((term for term, _ in terms), space.names, shape)

    scales = scales_of(product)
    with np.errstate(all="ignore"):
        lifted = remainder.lifted(scales)
        weights, share = remainder.operator_errors(scales)
        share += _add_changes(terms, operator, scales, weights)
        errors = [[_length(column / scales) for column in error.T] for _, error in lifted.rhs]
    shape, added = (count, given.rhs.shape[1]), given.output_offset
    rhs, output = total(guarded(lifted.rhs, remainder.guards)), total(lifted.output)
    offset, lift = (
        total(lifted.offset, shape),
        AffineSum.of(lifted.lift, space.names, given.rhs.shape),
    )
    uncertainty = Uncertainty(
        operator=weights,
        operator_share=share,
        rhs_share=lifted.rhs_share,
        rhs=np.array(errors),
        output=np.array([error for _, error in lifted.output]),
        offset=np.reshape([error for _, error in lifted.offset], (-1, *shape)),
        column_level=lifted.level,
    )
    is_complex = any(part.is_complex for part in (operator, rhs, output, offset, lift, added))
    arrays = product, output_product, numbering.right, numbering.left
    is_complex |= any(each is not None and each.dtype.kind == "c" for each in arrays)
    is_complex |= bool(findings) and (given.operator.is_complex or given.rhs.is_complex)

    system = System(
        given=given,
        solvable=given,
        space=space,
        size=len(numbering.free),
        output_count=count,
        output_names=given.output_names or tuple(f"s{i}" for i in range(count)),
        operator=operator,
        rhs=rhs,
        output=output,
        offset=offset,
        lift=lift,
        output_offset=added,
        numbering=numbering,
        null_space=remainder.null_space,
        findings=findings,
        dtype=np.dtype(complex if is_complex else float),
        hermitian=all(symmetric) and not operator.coefficients.is_complex,
        uncertainty=uncertainty,
        inner_product=product,
        inner_product_given=given.inner_product is not None,
        reference=_reference(given),
        output_product=output_product,
        output_factor=output_factor,
    )
    return system if riesz is None else system.variant(riesz)


def _length(vector: Reals) -> float:
    return float(scipy.linalg.norm(vector, check_finite=False))


def _product(
    given: Definition, operator: AffineSum, numbering: Numbering
) -> tuple[Sparse, Factor | None]:
    if given.inner_product is None:
        return default_inner_product(operator, operator.weights(_reference(given)[None])[0])
    right = numbering.right
    return given_inner_product(
        canonical(right.conj().T @ given.inner_product @ right), numbering.free
    )


def _symmetrised(term: Term) -> Term | None:
    """The Hermitian part of a term that is Hermitian to rounding."""
    change = asymmetry(term.array)
    if change > SYMMETRY_TOLERANCE:
        return None
    return term._replace(array=hermitian_part(term.array)) if change else term


def _add_changes(terms: list[Term], operator: AffineSum, scales: Reals, weights: Reals) -> float:
    """Add what symmetrising has changed to the weights, and return its share; see Uncertainty."""
    share, ones = 0.0, np.ones(len(scales))
    for row, given, term in zip(weights, terms, operator.terms, strict=True):
        if term is not given.array:
            change = given.array - term
            row += two_sided_envelope(change, scales)
            share = max(share, largest_ratio(two_sided_envelope(change, ones), row_sums(term)))
    return share
