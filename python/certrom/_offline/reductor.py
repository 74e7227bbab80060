"""Turns a plan and its growing spaces into the data of a model."""

from __future__ import annotations

from functools import cached_property
from typing import cast

import numpy as np
import scipy.sparse as sp

from certrom._model.coefficients import described
from certrom._model.data import Cell, ModelData, as_real
from certrom._model.history import History
from certrom._model.layout import CellInfo, ModelInfo, Shared, Tensor
from certrom._offline.certificates.directions import product_row_sums
from certrom._offline.certificates.stored import Weighing
from certrom._offline.numerics.terms import stacked_terms, summation_error
from certrom._offline.plan import Plan
from certrom._offline.projection.spaces import Spaces
from certrom._offline.projection.tensors import Projection
from certrom._problem.affine import AffineSum
from certrom._problem.inner_product import output_product_and_factor
from certrom._problem.matrices import is_zero
from certrom._problem.system import System
from certrom._typing import Array, Reals

_TYPICAL_POINTS = 32


class Reductor:
    """The spaces, the projection and the certificate of one plan.

    Attributes:
        is_lean: Only a few output directions may get solves, which raises the rounding floor.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan, self.is_lean = plan, plan.is_lean
        self.spaces = Spaces(plan.terms, plan.scheme, plan.interpolant)
        self._projection = Projection(plan.terms, plan.scheme, self.spaces, plan.drop)
        self._certificate = plan.certificate(self._projection, plan.directions)
        if plan.first_vectors is not None:
            self.add(plan.first_vectors, primal=True)

    @property
    def sizes(self) -> dict[str, int]:
        return {**self.spaces.sizes, **self._certificate.sizes}

    def room(self, limit: int, *, primal: bool) -> int:
        """How many more vectors of one kind keep every matrix within `limit`."""
        return min(self.spaces.room(limit, primal=primal), limit - self.sizes.get("states", 0))

    def add(
        self, vectors: Array, *, primal: bool, point: Reals | None = None, limit: int | None = None
    ) -> int:
        """Take primal or dual vectors, snapshots at `point` if it is given; return the growth."""
        if limit is not None and self.room(limit, primal=primal) <= 0:
            return 0
        room = None if limit is None else self.room(limit, primal=primal)
        count = self.spaces.add(vectors, primal=primal, limit=room)
        return count + self._certificate.add(vectors, point, limit)

    def cell(self) -> Cell:
        certificate, tensors = self._certificate.part()
        description: CellInfo = {
            "projection": self._projection.description,
            "certificate": certificate,
            "sizes": self.sizes,
            "roles": self.spaces.roles,
        }
        tensors = self._projection.tensors(tensors.get(Tensor.PRIMAL_MATRIX)) | tensors
        cell = Cell(description, tensors)
        if not self.is_lean:
            return cell
        return self._certificate.with_few_directions(cell, self._weighing, self._typical_points)

    def unreachable(self, cell: Cell, point: Reals) -> float:
        """The part of the dual factor of one of its cells that no dual vector lowers."""
        own = self._certificate.unreachable(cell, self._weighing(point[None]))
        return own or self.plan.directions.unreachable(point)

    def own_functionals(self, cell: Cell, point: Reals) -> Array | None:
        """Columns whose dual solutions the certificate of one of its cells lacks at a point."""
        return self._certificate.own_functionals(cell, self._weighing(point[None]))

    def galerkin(self, point: Reals, *, primal: bool) -> tuple[Array, Array]:
        """The basis V of the primal or the dual space, and VᴴAV at a point."""
        basis = self.spaces.trial if primal else self.spaces.dual
        weights = self.plan.system.operator.weights(point[None])[0]
        return basis.array, np.tensordot(weights, self._projection.galerkin_terms(basis), 1)

    def data(self) -> ModelData:
        """The model on the spaces as they now are, without its history and its basis."""
        tensors = dict(self._shared_tensors)
        if self.plan.interpolant is not None:
            tensors |= {Shared.INVERSE + k: t for k, t in self.plan.interpolant.tensors().items()}
        return ModelData(self._description, tensors, (self.cell(),))

    def with_basis(self, data: ModelData) -> ModelData:
        """`data`, taken from these spaces now or earlier, with their basis."""
        system, (cell,) = self.plan.system, data.cells
        primal, correction = self._projection.state_bases()
        kind = cell.description["projection"]["kind"]
        r = cell.tensors[Tensor.PRIMAL_OUTPUT].shape[2]
        if kind in ("single", "galerkin"):
            k = 0 if kind == "single" else cell.tensors[Tensor.DUAL_LOAD].shape[1]
        else:
            k = cell.tensors[Tensor.DUAL_RANGE].shape[1]
        stated, shared = _stored_basis(system, np.hstack([primal[:, :r], correction[:, :k]]))
        identity = np.eye(r + k, dtype=system.dtype)[None]
        maps: dict[str, Array] = {
            Tensor.STATE_PRIMAL: identity[:, :, :r],
            Tensor.STATE_CORRECTION: identity[:, :, r:],
        }
        return ModelData(
            cast(ModelInfo, data.description | stated),
            {**data.tensors, **shared},
            (Cell(cell.description, {**cell.tensors, **maps}),),
        )

    @cached_property
    def _weighing(self) -> Weighing:
        return Weighing(self._description)

    @cached_property
    def _typical_points(self) -> Reals:
        return self.plan.system.space.faces(_TYPICAL_POINTS, np.random.default_rng(self.plan.seed))

    @cached_property
    def _shared_tensors(self) -> dict[str, Reals]:
        stability = self.plan.stability
        tensors = {} if stability is None else stability.tensors
        shared = {Shared.STABILITY + name: as_real(tensor) for name, tensor in tensors.items()}
        if (fit := self.plan.system.fit) is not None:
            shared |= {Shared.FIT + name: as_real(t) for name, t in fit.tensors.items()}
        return shared | _of_outputs(self.plan.system)

    @cached_property
    def _description(self) -> ModelInfo:
        plan, system = self.plan, self.plan.system
        own_bound = None if plan.stability is None else plan.stability.expression
        groups = {
            "operator": system.operator.coefficients.expressions,
            "load": system.rhs.coefficients.expressions,
            "output": system.output.coefficients.expressions,
            "offset": system.offset.coefficients.expressions,
            "columns": self._certificate.columns,
            "stability": [] if own_bound is None else [own_bound],
            "given_load": _of_nonzero_terms(system.given.rhs),
            "given_output": _of_nonzero_terms(system.given.output),
            "output_offset": system.output_offset.coefficients.expressions,
        }
        if system.fit is not None:
            groups["fit"] = system.fit.coordinates.expressions
        description: ModelInfo = {
            "kind": "model",
            "parameters": system.space.to_json(),
            "output_names": list(system.output_names),
            "guarantee": plan.guarantee,
            "explanation": plan.explanation,
            "method": plan.scheme.method,
            "form": plan.scheme.form,
            "estimator": plan.estimator,
            "coefficients": described(
                groups, system.space.names, is_complex=system.dtype.kind == "c"
            ),
            "history": History().to_json(),
            "dense_cost": system.full_size**3 / 3 * (4 if system.dtype.kind == "c" else 1),
        }
        if not system.uncertainty.holds_outside:
            description["bounded_outside"] = False
        if system.given.input_names:
            description["input_names"] = list(system.given.input_names)
        if system.is_balanced:
            description["balanced"] = True
        if plan.least_stability is not None:
            description["least_stability"] = plan.least_stability
        return description


def _stored_basis(system: System, vectors: Array) -> tuple[dict[str, list[str]], dict[str, Reals]]:
    """The fields and the tensors that `full_states` reads."""
    basis = np.hstack([system.expand(vectors), *system.lift.terms]).astype(system.dtype)
    stated, tensors = {"lift": list(system.lift.coefficients.expressions)}, {}
    if (found := system.numbering.multipliers) is not None:
        A, b = system.solvable.operator, system.solvable.rhs
        reactions = [system.multipliers_for(-(term @ basis)) for term in A.terms]
        basis = np.vstack([basis, *reactions])
        loads = np.zeros((len(basis), len(b) * system.load_count), basis.dtype)
        loads[found.rows] = system.multipliers_for(np.hstack(b.terms))
        basis = np.hstack([basis, loads])
        stated["multipliers"], more = (
            [f"({text})/({found.divisor})" for text in each.coefficients.expressions]
            for each in (A, b)
        )
        stated["lift"] += more
        tensors[Shared.STATE_MULTIPLIERS.value] = found.rows.astype(float)
    return stated, tensors | {Shared.STATE_BASIS.value: as_real(basis)}


def _of_nonzero_terms(terms: AffineSum) -> list[str]:
    return list(
        dict.fromkeys(each.coefficient for each in terms.items() if not is_zero(each.array))
    )


def _of_outputs(system: System) -> dict[str, Reals]:
    """The user's own output product, and what the core adds to the results of a cell."""
    product, added = system.output_product, system.output_offset
    if system.is_balanced:
        product = output_product_and_factor(system.given.output_product)[0]
    shown: dict[str, Reals] = {}
    if len(added):
        offset = stacked_terms(added, system.dtype)[:, :, None]
        shown[Tensor.OFFSET] = as_real(offset)
        shown[Tensor.ROUNDING_OFFSET] = summation_error(added) * abs(offset)
    if shown or system.is_balanced:
        shown[Tensor.NORM_ROW_SUMS] = product_row_sums(product, system.output_count)
    tensors = {Shared.SHOWN + name: tensor for name, tensor in shown.items()}
    if product is not None:
        entries = sp.coo_array(sp.diags_array(product) if product.ndim == 1 else product)
        parts = [entries.row, entries.col, entries.data.real, entries.data.imag]
        tensors[Shared.OUTPUT_PRODUCT] = np.array(parts, float)
    return tensors
