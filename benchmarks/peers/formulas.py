"""A model's tensors, arranged for the peers that follow the same formulas.

The peers get every advantage: coefficients and stability bounds are handed to them, constant sums
are made beforehand, zero blocks are left out, and they skip the allowances for rounding.
"""

import json
from dataclasses import dataclass

import numpy as np

from certrom import _core

#: Columns of the reduced basis in one step of a staircase.
STEP = 16


class Unsupported(Exception):
    """The peers know real Galerkin models with constant loads and outputs, solves for each."""


@dataclass
class Formulas:
    """`terms` vary with the operator's coefficients, (Q, rows, cols); `fixed` are matrices.

    A staircase is a list of terms, each with `STEP` columns and the rows that are not zero.
    """

    hermitian: bool
    squarings: int
    terms: dict
    fixed: dict
    staircases: dict
    model: object

    @classmethod
    def of(cls, model):
        shared, cell = model._data.description["coefficients"], model._data.cells[0]
        projection, certificate = cell.description["projection"], cell.description["certificate"]
        tensors, groups = cell.tensors, shared["groups"]
        weights = _weights(model, model._space.sample(4, np.random.default_rng(0)))
        is_minimised = certificate.get("primal") == "minimised"
        if not (
            model.cells == 1
            and model.estimator in ("energy", "residual")
            and projection["kind"] in ("single", "galerkin")
            and projection["test"] == "fixed"
            and (certificate.get("dual") == "least-squares") == is_minimised
            and not (shared["complex"] or groups["offset"])
            and not {"norm/factor", "directions/spread", "energy/carriers"} & set(tensors)
            and (weights[:, groups["load"] + groups["output"]] == 1).all()
            and len(groups["load"]) == len(groups["output"]) == 1
        ):
            raise Unsupported(repr(cell.description))

        def pick(*names):
            return {name: tensors[name] for name in names if name in tensors}

        terms = pick("primal/matrix", "dual/matrix", "dual/coupling", "energy/states")
        terms |= pick("energy/families", "energy/family_columns", "energy/corner")
        fixed = pick("primal/load", "primal/output", "dual/load", "dual/output")
        fixed |= pick("energy/state_columns", "residual/load", "residual/targets")
        staircases = {name: _steps(t) for name, t in pick("residual/state", "dual/range").items()}
        fixed = {name: tensor[0] for name, tensor in fixed.items()}
        if is_minimised:
            # The outputs and the load are fitted together, and reach only the top of the range.
            parts = fixed["residual/targets"], fixed["residual/load"]
            rows = max(map(len, parts))
            fixed["fit/targets"] = np.hstack(
                [np.pad(p, [(0, rows - len(p)), (0, 0)]) for p in parts]
            )
            terms |= pick("dual/gram") | {"fit/top": tensors["dual/range"][:, :rows]}
        return cls(
            projection["hermitian"], certificate["squarings"], terms, fixed, staircases, model
        )

    def inputs(self, points):
        """The operator's coefficients (N, Q), and the stability bounds (N,)."""
        rows = self.model._data.description["coefficients"]["groups"]["operator"]
        theta = np.ascontiguousarray(_weights(self.model, points)[:, rows])
        return theta, self.model.stability_bound(points)

    def check(self, evaluate, points):
        """Raise unless a peer's results are ours, but for our allowances for rounding."""
        ours = self.model.evaluate(points)
        values, bounds, norm_bound = evaluate(*self.inputs(points))
        scale = np.linalg.norm(ours.values, axis=1)
        assert (1e-7 * scale >= abs(values - ours.values).T).all()
        floor = self.model._core.sweep(points, 1)[3][:, 1]
        for theirs, own in (bounds.T, ours.bounds.T), (norm_bound, ours.norm_bound):
            assert (abs(theirs - own) <= 0.02 * own + 2 * floor).all()


def _weights(model, points):
    program = json.dumps(model._data.description["coefficients"]["program"])
    return _core.Program(program, points.shape[1]).evaluate(points)


def _steps(tensor):
    steps = [tensor[:, :, j : j + STEP] for j in range(0, tensor.shape[2], STEP)]
    return [step[:, : 1 + np.flatnonzero(step.any(axis=(0, 2))).max()] for step in steps]
