"""Checks a finished model against the matrices as its user gave them."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from certrom._errors import SolveError
from certrom._model.data import ModelData
from certrom._model.summary import entry_names
from certrom._offline.plan import Plan
from certrom._offline.snapshots.source import Request, Snapshot, Source
from certrom._offline.stability.known_signs import is_own_product
from certrom._problem.reference import Reference, reference_at
from certrom._problem.system import System

_CAUSES = {
    "certified": "This is a fault of certrom: please report it.",
    "conditional": "Most likely, your stability bound is too large.",
    "probabilistic": "The guess at the stability constant was too large.",
    "sampled": "The calibration saw only the prepared system: please report it.",
}


class Audit:
    """A source of snapshots that also keeps the exact outputs at the first of them.

    There the bound is at its floor, so a fault of the preparation shows. At the reference point,
    whose factor is often the inner product's, the error is of its usual size.
    """

    def __init__(self, source: Source) -> None:
        self.source = source
        self.references: list[Reference] = []

    def __call__(self, requests: Sequence[Request]) -> list[Snapshot]:
        if requests and not self.references:
            requests = [requests[0]._replace(wants_reference=True), *requests[1:]]
        snapshots = self.source(requests)
        self.references += [each.reference for each in snapshots if each.reference is not None]
        return snapshots

    def probe(self, plan: Plan) -> None:
        """Factorise the reference point, as a tolerance may be met without any snapshot."""
        no_duals = np.zeros((plan.system.output_count, 0))
        with suppress(SolveError):
            self([Request(plan.system.reference, no_duals, plan.own_bound)])

    def checked(self, data: ModelData, system: System) -> ModelData:
        """`data`, which loses its guarantee if an error exceeds its bound."""
        if data.description["guarantee"] == "estimate":
            return data
        references = self.references[:1]
        weights = system.reference_weights
        is_plain = system.hermitian and not (system.inner_product_given or system.findings)
        if is_plain and system.held.factor is not None and is_own_product(system, weights):
            references.append(reference_at(system, system.reference, system.riesz))
        core = data.compile()
        for point, exact, doubts in references:
            results = core.evaluate(np.array(point), 1)
            assert results is not None
            errors, bounds = abs(exact.ravel() - results[0].ravel()), results[1].ravel()
            if (wrong := np.flatnonzero(errors > bounds + doubts.ravel())).size:
                i, names = wrong[0], entry_names(system.output_names, system.given.input_names)
                verdict = (
                    f"The model failed its audit against the matrices as given: at "
                    f"{system.space.describe(point)}, the output {names[i]} errs by "
                    f"{errors[i]:.3g}, but its bound is {bounds[i]:.3g}. So no bound is certified. "
                    f"{_CAUSES[data.description['guarantee']]}"
                )
                stated = data.description | {"guarantee": "estimate", "explanation": verdict}
                return replace(data, description=stated | {"audit": "failed"})
        return data
