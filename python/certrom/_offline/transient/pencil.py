"""A transient problem as the steady one of A + sE, with the shift s as one more parameter.

So its constraints are removed, and its snapshots taken, as those of any other problem.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from certrom._core import SHIFT_ROUNDING
from certrom._model.parameters import ParameterSpace
from certrom._model.ranges import LogUniform
from certrom._offline.certificates.energy.pieces import EnergyUnavailable
from certrom._offline.transient.columns import Columns, columns_of
from certrom._problem.affine import AffineSum
from certrom._problem.definition import Definition
from certrom._problem.matrices import SYMMETRY_TOLERANCE, asymmetry, row_sums
from certrom._problem.preparation import prepare, with_all_unknowns
from certrom._problem.ratios import Ratio
from certrom._problem.solvers import Solver
from certrom._problem.system import System
from certrom._typing import Array, Reals

#: The top shift is at least this over min_step. What is faster fades by 1e-17 within a step.
_TOP = 128
#: The lowest shift, as a share of the top one. cpp/transient/coefficients.cpp uses the same.
_LOWEST_SHARE = 2.0**-40
_SURVEY_POINTS, _UNDERFLOW = 64, 1e-280


@dataclass(frozen=True)
class Pencil:
    """A prepared system whose operator is linear in the shift, with columns that are free of it.

    Attributes:
        is_mass: Marks the terms of the operator that belong to E.
    """

    system: System
    is_mass: Array
    columns: Columns

    @property
    def top_shift(self) -> float:
        return float(self.system.space.high[-1])


def with_shift(points: Reals, shifts: Reals | float) -> Reals:
    return np.column_stack([points, np.broadcast_to(shifts, len(points))])


def pencil_of(steady: System, min_step: float, solver: Solver) -> Pencil:
    """Raises EnergyUnavailable if no way of preparing the problem gives a symmetric pencil."""
    definition = _shifted(steady.given, steady.reference, min_step)
    if any(each.is_complex for each in definition.sums):
        raise EnergyUnavailable("the problem is complex")
    # Each removes less than the one before, and so leaves fewer loads that follow the shift.
    ways: list[Callable[[Definition], System]] = [prepare, partial(prepare, condenses=False)]
    failures: list[EnergyUnavailable] = []
    for way in [*ways, with_all_unknowns]:
        system = way(definition).solved_by(solver)
        if failures and not abs(system.operator.at(system.reference)).diagonal().all():
            break  # multipliers have stayed
        if system.defect:
            raise EnergyUnavailable(f"the operator is singular, as {system.defect}")
        try:
            return _split(system, steady)
        except EnergyUnavailable as failure:
            failures.append(failure)
            if system.size == system.full_size and not system.findings:
                break
    raise failures[0]


def _shifted(given: Definition, reference: Reals, min_step: float) -> Definition:
    name, top = "shift", 2.0 ** np.ceil(np.log2(_TOP / min_step))
    while name in given.space.names:
        name += "_"
    space = ParameterSpace({**given.space.ranges, name: LogUniform(_LOWEST_SHARE * top, top)})
    masses = [
        term._replace(coefficient=str(Ratio().times(term.coefficient).times(name)))
        for term in given.mass.items()
    ]

    def widened(terms: AffineSum) -> AffineSum:
        return AffineSum.of(terms.items(), space.names, terms.shape)

    return replace(
        given,
        space=space,
        operator=AffineSum.of([*given.operator.items(), *masses], space.names),
        mass=AffineSum.of([], space.names),
        rhs=widened(given.rhs),
        output=widened(given.output),
        output_offset=widened(given.output_offset),
        inner_product=None,
        output_product=None,
        reference=np.append(reference, space.low[-1]),
    )


def _split(system: System, steady: System) -> Pencil:
    if not system.hermitian:
        raise EnergyUnavailable(_why_not_symmetric(system, steady))
    rng = np.random.default_rng(0)
    points = np.vstack([steady.reference, steady.space.faces(_SURVEY_POINTS, rng)])
    powers = partial(_powers, points, float(system.space.high[-1]))
    of_operator = powers(system.operator)
    if not np.isin(of_operator, (0, 1)).all():
        raise EnergyUnavailable("its constraints leave a system that is not of the first order")
    if not of_operator.any():
        raise EnergyUnavailable("mass is zero on all the unknowns that are not constrained")
    if of_operator.all():
        raise EnergyUnavailable("the operator is zero, so there is no steady state")
    is_mass = of_operator == 1
    return Pencil(system, is_mass, columns_of(system, is_mass, powers))


def _powers(points: Reals, top: float, terms: AffineSum) -> Array:
    """The power of the shift in each coefficient, or -1. The core confirms it at each point."""
    high, low = (terms.weights(with_shift(points, share * top)) for share in (1, _LOWEST_SHARE))
    found = np.full(len(terms), -1)
    for power in (2, 1, 0):
        with np.errstate(all="ignore"):
            misses = abs(high - low / _LOWEST_SHARE**power)
        differs = misses > SHIFT_ROUNDING * abs(high) + _UNDERFLOW
        found[~differs.any(axis=0)] = power
    return found


def _why_not_symmetric(system: System, steady: System) -> str:
    held = np.setdiff1d(np.arange(steady.full_size), steady.free)
    masses = sum(row_sums(term) for term in steady.given.mass.terms)
    if (
        steady.hermitian
        and (rows := np.intersect1d(held[np.asarray(masses)[held] > 0], system.free)).size
    ):
        return (
            f"row {rows[0]} of the operator is a constraint, but that row of mass is not empty, so "
            "the unknown is not held. Clear those rows of mass"
        )
    terms = system.operator.items()
    label = next(t.label for t in terms if asymmetry(t.array) > SYMMETRY_TOLERANCE)
    return f"{label} is not symmetric"
