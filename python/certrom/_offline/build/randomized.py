"""The randomized estimator: a richer model of a few probes of the outputs measures the error."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.special import gammaincinv

from certrom._model.choices import GENERAL_KINDS
from certrom._model.data import Cell, ModelData
from certrom._model.layout import RICH, TENSORS, CertificateInfo, Tensor, Use
from certrom._offline.build.enrichment import Loop, Setup
from certrom._offline.certificates.directions import Directions
from certrom._offline.greedy.evaluator import Evaluator
from certrom._offline.greedy.limits import Limits, Tally
from certrom._offline.greedy.tolerance import Tolerance
from certrom._offline.greedy.training import DEFAULT_POINTS, Training
from certrom._offline.numerics.basis import adjoint
from certrom._offline.numerics.terms import Terms
from certrom._offline.plan import Plan
from certrom._offline.projection.scheme import JOINT_GALERKIN, Scheme
from certrom._offline.reductor import Reductor
from certrom._offline.snapshots.source import Request, Snapshot
from certrom._problem.affine import AffineSum
from certrom._problem.matrices import EPS
from certrom._typing import Array

_PROBES = 20
_SAMPLES = 256
#: Without draws the error is measured exactly, and this is a margin on the richer model's own.
_LEAST_SAFETY = 2.0
#: A first guess at the relative tolerance that absolute ones come to.
_LOOSEST = 0.1
_STABLE_RICH_SCHEME = Scheme(
    method="primal-dual", form="general", test="minimal-residual", follows_paper=False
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
            risk = plan.options.failure_probability / (stages * system.load_count)
            quantile = 2 * gammaincinv(freedom / 2, risk)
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

    def rich_share(self, tolerance: Tolerance) -> Tolerance:
        """The same for a richer model, whose probes have no tolerances of their own."""
        if tolerance.per_output:
            relative = np.asarray(tolerance.rtol)
            tolerance = Tolerance(float(relative[relative > 0].min(initial=_LOOSEST)), 0.0)
        return self.share(tolerance)

    def are_measured_by(self, plan: Plan) -> bool:
        """Whether the models of a plan can serve as the richer one as they are."""
        is_plain = not self.are_drawn and plan.system.output_factor is None
        is_stable = plan.scheme.test == ("galerkin" if plan.is_coercive else "minimal-residual")
        return is_plain and plan.scheme.has_primal and is_stable

    def richer_loop(
        self, seed: Reductor, setup: Setup, tally: Tally, rng: np.random.Generator
    ) -> Loop:
        """The loop that grows the richer model, from the spaces of the model itself."""
        reductor = Reductor(self._rich_plan())
        for space in {id(each): each for each in (seed.spaces.trial, seed.spaces.dual)}.values():
            reductor.add(space.array, primal=space is seed.spaces.trial)

        def probed(requests: Sequence[Request]) -> list[Snapshot]:
            lift = adjoint(self.matrix)
            return setup.source(
                [
                    Request(
                        r.point,
                        lift if r.combinations is None else lift @ r.combinations,
                        loads=r.loads,
                    )
                    for r in requests
                ]
            )

        own = replace(setup, source=probed, schedule="auto", enrichment="auto")
        return own.loop(reductor, Training(reductor.plan.system.space, DEFAULT_POINTS, rng), tally)

    def measure(
        self,
        reductor: Reductor,
        data: ModelData,
        setup: Setup,
        tally: Tally,
        limits: Limits,
        rng: np.random.Generator,
    ) -> ModelData:
        """Certify a model that will not grow, by one that is typically far more accurate."""
        points = reductor.plan.system.space.sample(_SAMPLES, rng)
        tolerance, rich = Tolerance(1e-3, 0), self.richer_loop(reductor, setup, tally, rng)
        while True:
            stop = rich.run(tolerance, limits)
            certified = self.certify(data, rich.evaluator.data)
            sweep = Evaluator(certified, tolerance)(points)
            # The primal factor is the measured error, and the rest the richer model's own estimate.
            is_resolved = np.mean(sweep.bounds > 2 * self.safety * sweep.primal) <= 0.5
            if is_resolved or stop != "converged" or np.max(tolerance.rtol) < EPS:
                return certified
            tolerance = tolerance.scaled(1e-2)
            rich.training.restart()

    def _rich_plan(self) -> Plan:
        system, count = self._plan.system, len(self.matrix)

        def probed(terms: AffineSum, convert: Callable[[Array], object]) -> AffineSum:
            arrays = tuple(convert(self.matrix @ term) for term in terms.terms)
            return AffineSum(terms.coefficients, arrays, terms.labels, (count, terms.shape[1]))

        known, sizes = system.uncertainty, abs(self.matrix).T
        terms = Terms(
            system.variant(
                uncertainty=replace(
                    known, output=known.output @ sizes, offset=sizes.T @ known.offset
                ),
                output=probed(system.output, sp.csr_array),
                offset=probed(system.offset, np.asarray),
                output_offset=AffineSum.of([], system.space.names, (count,)),
                output_count=count,
                output_names=tuple(f"probe{i}" for i in range(count)),
                output_product=None,
                output_factor=None,
                is_balanced=False,
            )
        )
        scheme = JOINT_GALERKIN if self._plan.is_coercive else _STABLE_RICH_SCHEME
        return replace(
            self._plan, scheme=scheme, terms=terms, directions=Directions(terms), interpolant=None
        )

    def certify(self, data: ModelData, rich: ModelData | None) -> ModelData:
        """`data` with its estimator replaced by the comparison with `rich`, if that exists yet."""
        if rich is None:
            unprobed = data.description | {"guarantee": "estimate", "estimator": "residual"}
            return replace(data, description=unprobed)
        (cell,), (rich_cell,) = data.cells, rich.cells
        is_general = cell.description["projection"]["kind"] in GENERAL_KINDS
        unused = () if is_general else (Tensor.DUAL_RANGE, Tensor.DUAL_GRAM)
        tensors = {
            name: tensor
            for name, tensor in cell.tensors.items()
            if TENSORS[name].use is Use.VALUES and name not in unused
        }
        tensors |= {RICH + name: tensor for name, tensor in rich_cell.tensors.items()}
        tensors |= {
            Tensor.RANDOMIZED_PROBES: self.matrix[None].astype(self._plan.system.dtype),
            Tensor.RANDOMIZED_REACH: self._reach[None, :, None],
        }
        certificate: CertificateInfo = {
            "kind": "randomized",
            "safety": self.safety,
            "rich": rich_cell.description,
        }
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
            f"richer model's own estimate holds: that takes {self._plan.guessed_alpha:.3g}, a "
            "guess, for the stability constant. Outside the ranges the bound is infinite."
        )
