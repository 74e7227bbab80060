"""The randomized estimator: a richer model of a few probes of the outputs measures the error."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.special import gammaincinv

from certrom._model.data import Cell, ModelData
from certrom._offline.basis import adjoint
from certrom._offline.builder import Builder
from certrom._offline.directions import Directions
from certrom._offline.greedy import Campaign, Greedy
from certrom._offline.plan import Plan
from certrom._offline.recipe import Recipe
from certrom._offline.solves import Request, Snapshot
from certrom._offline.terms import Terms
from certrom._offline.tolerance import Tolerance
from certrom._offline.training import DEFAULT_POINTS, Training
from certrom._problem.affine import AffineSum
from certrom._typing import Array

_PROBES = 20
#: Without draws the error is measured exactly, and this is a margin on the richer model's own.
_LEAST_SAFETY = 2.0
_RICH_RECIPE = Recipe(method="saddle-point", form="galerkin", test="galerkin", published=False)
_STABLE_RICH_RECIPE = Recipe(
    method="primal-dual", form="general", test="minimal-residual", published=False
)


class Probes:
    """The combinations Gᴴ Fᴴ s of the outputs, whose norm estimates that of s.

    Args:
        stages: Among how many models, all built without the draws, one may be chosen with them.

    Attributes:
        safety: The estimate times this is below the norm with at most the failure probability.
    """

    def __init__(self, plan: Plan, stages: int, rng: np.random.Generator) -> None:
        self._plan, system = plan, plan.system
        count, factor = system.output_count, system.output_factor
        self.are_drawn = count > _PROBES
        self.safety = _LEAST_SAFETY
        if not self.are_drawn:
            draws: Array = np.eye(count)
        else:
            parts = rng.standard_normal((2, _PROBES, count))
            is_complex = system.dtype.kind == "c"
            freedom = _PROBES * (2 if is_complex else 1)
            draws = (parts[0] + 1j * parts[1] if is_complex else parts[0]) / np.sqrt(freedom)
            quantile = 2 * gammaincinv(freedom / 2, plan.options.failure_probability / stages)
            self.safety = max(self.safety, float(np.sqrt(freedom / quantile)))
        self.matrix, self._reach = draws, np.ones(count)
        if factor is not None and factor.ndim == 1:
            self.matrix, self._reach = draws * factor, 1 / factor
        elif factor is not None:
            self.matrix = draws @ adjoint(factor)
            self._reach = np.linalg.norm(np.linalg.inv(factor), axis=0)

    def share(self, tolerance: Tolerance) -> Tolerance:
        """What the model, and the richer one, may each use of the tolerance."""
        return tolerance.scaled(1 / (4 * self.safety))

    def are_measured_by(self, plan: Plan) -> bool:
        """Whether the models of a plan can serve as the richer one as they are."""
        is_plain = not self.are_drawn and plan.system.output_factor is None
        is_stable = plan.recipe.test == ("galerkin" if plan.is_coercive else "minimal-residual")
        return is_plain and plan.recipe.has_primal and is_stable

    def enrich(
        self, seed: Builder, campaign: Campaign, tolerance: Tolerance, rng: np.random.Generator
    ) -> Greedy:
        """The loop that grows the richer model, from the spaces of the model itself."""
        builder = Builder(self._rich_plan())
        for space in {id(each): each for each in (seed.spaces.trial, seed.spaces.dual)}.values():
            builder.add(space.array, primal=space is seed.spaces.trial)
        source = campaign.source

        def probed(requests: list[Request]) -> list[Snapshot]:
            lift = adjoint(self.matrix)
            return source([Request(each.point, lift @ each.combinations) for each in requests])

        own = replace(campaign, source=probed, schedule="auto", enrichment="auto")  # type: ignore[arg-type]
        return Greedy(
            builder, own, tolerance, Training(builder.plan.system.space, DEFAULT_POINTS, rng)
        )

    def _rich_plan(self) -> Plan:
        system, count = self._plan.system, len(self.matrix)

        def probed(terms: AffineSum, shape: tuple[int, ...]) -> AffineSum:
            arrays = [self.matrix @ term for term in terms.terms]
            arrays = [sp.csr_array(array) if array.ndim == 2 else array for array in arrays]
            return AffineSum(terms.coefficients, tuple(arrays), terms.labels, shape)

        known, sizes = system.uncertainty, abs(self.matrix).T
        terms = Terms(
            system.variant(
                uncertainty=replace(
                    known, output=known.output @ sizes, offset=known.offset @ sizes
                ),
                output=probed(system.output, (count, system.size)),
                offset=probed(system.offset, (count,)),
                output_count=count,
                output_names=tuple(f"probe{i}" for i in range(count)),
                output_product=None,
                output_factor=None,
            )
        )
        parts = {"terms": terms, "directions": Directions(terms), "interpolant": None}
        recipe = _RICH_RECIPE if self._plan.is_coercive else _STABLE_RICH_RECIPE
        return replace(self._plan, recipe=recipe, **parts)  # type: ignore[arg-type]

    def certify(self, data: ModelData, rich: ModelData) -> ModelData:
        """`data` with its estimator replaced by the comparison with `rich`."""
        (cell,), (rich_cell,) = data.cells, rich.cells
        is_general = cell.description["projection"]["kind"] in ("least-squares", "saddle")
        own = ("offset", "primal/", "dual/", "state/")
        unused = () if is_general else ("dual/range", "dual/gram")
        tensors = {
            name: tensor
            for name, tensor in cell.tensors.items()
            if name.startswith(own) and name not in unused
        }
        tensors |= {f"rich/{name}": tensor for name, tensor in rich_cell.tensors.items()}
        tensors |= {
            "randomized/probes": self.matrix[None].astype(self._plan.system.dtype),
            "randomized/reach": self._reach[None, :, None],
        }
        certificate = {"kind": "randomized", "safety": self.safety, "rich": rich_cell.description}
        description = data.description | {
            "explanation": f"{data.description['explanation']} {self._conditions()}",
            "failure_probability": self._plan.options.failure_probability,
        }
        cells = (Cell(cell.description | {"certificate": certificate}, tensors),)
        return replace(data, description=description, cells=cells)

    def _conditions(self) -> str:
        measured = (
            f"{_PROBES} random combinations of the outputs" if self.are_drawn else "the outputs"
        )
        return (
            f"The bound is {self.safety:.3g} times the distance of {measured} from those of a "
            "richer model, that model's own estimate included. At a point chosen without regard "
            "to the model's draws, it fails with a "
            f"probability of at most {self._plan.options.failure_probability:g}, provided that the "
            f"richer model's own estimate holds: that takes {self._plan.alpha:.3g}, a guess, for "
            "the stability constant. Outside the ranges the bound is infinite."
        )
