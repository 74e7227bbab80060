"""Turns a plan and its growing spaces into the data of a model."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from certrom._model.coefficients import Coefficients
from certrom._model.data import Cell, Json, ModelData, as_real
from certrom._model.history import History
from certrom._offline.energy import EnergyBound, column_coefficients
from certrom._offline.plan import Plan
from certrom._offline.projection import Projection
from certrom._offline.residual import ResidualBound
from certrom._offline.spaces import Spaces
from certrom._offline.tolerance import product_triplets
from certrom._problem.affine import AffineSum
from certrom._problem.matrices import is_zero
from certrom._typing import Array, Reals


class Builder:
    """The spaces, the projection and the certificate of one plan."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.spaces = Spaces(plan.terms, plan.recipe, plan.interpolant)
        is_surrogate = plan.estimator == "surrogate"
        self._projection = Projection(
            plan.terms, plan.recipe, self.spaces, is_surrogate=is_surrogate
        )
        self._bound: EnergyBound | ResidualBound
        if plan.fluxes is not None:
            self._bound = EnergyBound(self._projection, plan.directions, plan.fluxes)
        else:
            self._bound = ResidualBound(
                self._projection,
                plan.directions,
                is_definite=plan.is_definite,
                alpha=plan.alpha,
                preconditioner=plan.interpolant if is_surrogate else None,
                rng=np.random.default_rng(plan.seed),
            )

    @property
    def sizes(self) -> dict[str, int]:
        own = self._bound.sizes if isinstance(self._bound, EnergyBound) else {}
        return self.spaces.sizes | own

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
        if isinstance(self._bound, EnergyBound):
            count += self._bound.add(vectors, point, limit)
        return count

    def cell(self) -> Cell:
        certificate, tensors = self._bound.part()
        description = {
            "projection": self._projection.description,
            "certificate": certificate,
            "sizes": self.sizes,
            "roles": self.spaces.roles,
        }
        return Cell(description, self._projection.tensors(tensors.get("primal/matrix")) | tensors)

    def data(self) -> ModelData:
        """The model on the spaces as they now are, without its history and its basis."""
        tensors = dict(self._shared_tensors)
        if self.plan.interpolant is not None:
            tensors |= {f"inverse/{k}": t for k, t in self.plan.interpolant.tensors().items()}
        return ModelData(self._description, tensors, (self.cell(),))

    def with_basis(self, data: ModelData) -> ModelData:
        """`data`, taken from these spaces now or earlier, with their basis."""
        system, (cell,) = self.plan.system, data.cells
        primal, correction = self._projection.state_bases()
        kind = cell.description["projection"]["kind"]
        r = cell.tensors["primal/output"].shape[2]
        if kind in ("single", "galerkin"):
            k = 0 if kind == "single" else cell.tensors["dual/load"].shape[1]
        else:
            k = cell.tensors["dual/range"].shape[1]
        free = system.expand(np.hstack([primal[:, :r], correction[:, :k]]))
        basis = np.column_stack([free, *system.lift.terms]).astype(system.dtype)
        identity = np.eye(r + k, dtype=system.dtype)[None]
        maps = {"state/primal": identity[:, :, :r], "state/correction": identity[:, :, r:]}
        return ModelData(
            data.description | {"lift": list(system.lift.coefficients.expressions)},
            {**data.tensors, "state/basis": as_real(basis)},
            (Cell(cell.description, {**cell.tensors, **maps}),),
        )

    @cached_property
    def _shared_tensors(self) -> dict[str, Reals]:
        stability = self.plan.stability
        tensors = {} if stability is None else stability.tensors
        shared = {f"stability/{name}": as_real(tensor) for name, tensor in tensors.items()}
        return shared | product_triplets(self.plan.system.output_product)

    @cached_property
    def _description(self) -> Json:
        plan, system = self.plan, self.plan.system
        own_bound = None if plan.stability is None else plan.stability.expression
        groups = {
            "operator": system.operator.coefficients.expressions,
            "load": system.rhs.coefficients.expressions,
            "output": system.output.coefficients.expressions,
            "offset": system.offset.coefficients.expressions,
            "columns": column_coefficients(system) if plan.fluxes is not None else [],
            "stability": [] if own_bound is None else [own_bound],
            "given_load": _of_nonzero_terms(system.given.rhs),
            "given_output": _of_nonzero_terms(system.given.output),
        }
        texts = list(dict.fromkeys(text for group in groups.values() for text in group))
        return {
            "kind": "model",
            "parameters": system.space.to_json(),
            "output_names": list(system.output_names),
            "guarantee": plan.guarantee,
            "explanation": plan.explanation,
            "method": plan.recipe.method,
            "form": plan.recipe.form,
            "estimator": plan.estimator,
            "coefficients": {
                "expressions": texts,
                "program": Coefficients(texts, system.space.names).program,
                "groups": {name: list(map(texts.index, group)) for name, group in groups.items()},
                "complex": system.dtype.kind == "c",
            },
            "history": History().to_json(),
        } | ({} if system.uncertainty.holds_outside else {"bounded_outside": False})


def _of_nonzero_terms(terms: AffineSum) -> list[str]:
    return list(
        dict.fromkeys(each.coefficient for each in terms.items() if not is_zero(each.array))
    )
