"""Turns a pencil's growing spaces into the data of a model."""

from __future__ import annotations

import numpy as np

from certrom._core import MOST_COLUMNS
from certrom._errors import InputError
from certrom._model.coefficients import described
from certrom._model.data import ModelData
from certrom._model.history import History
from certrom._model.layout import ModelInfo, TimeTensor
from certrom._offline.greedy.tolerance import Tolerance
from certrom._offline.numerics.terms import stacked_terms
from certrom._offline.transient.hypotheses import Hypotheses
from certrom._offline.transient.pencil import Pencil
from certrom._offline.transient.spaces import Spaces, sides_of
from certrom._typing import Reals


def require_room(pencil: Pencil) -> None:
    sides, carried = sides_of(pencil)
    if (count := max(sides[-1].stop, len(carried))) > MOST_COLUMNS:
        raise InputError(
            f"problem has {count:,} columns in the terms of its loads and outputs, but a transient "
            f"model takes at most {MOST_COLUMNS:,}. Split the outputs among several problems."
        )


class TransientReductor:
    """The spaces of one build, with all that its models say of themselves."""

    def __init__(
        self,
        pencil: Pencil,
        hypotheses: Hypotheses,
        min_step: float,
        tolerance: Tolerance,
        ratings: Reals,
    ) -> None:
        self.pencil, self.ratings = pencil, ratings
        self.spaces = spaces = Spaces(pencil, hypotheses)
        system = pencil.system
        self._order = np.argsort(pencil.is_mass, kind="stable").tolist()
        groups = {
            "terms": [system.operator.coefficients.expressions[q] for q in self._order],
            "pieces": spaces.coefficients,
            "errors": [piece.coefficient for piece, _ in spaces.error_terms],
            "offset": [piece.coefficient for piece in pencil.columns.offsets],
            "output_offset": list(system.output_offset.coefficients.expressions),
        }
        self._description: ModelInfo = {
            "kind": "model",
            "parameters": system.space.to_json()[:-1],
            "output_names": list(system.output_names),
            "guarantee": "certified",
            "explanation": (
                "The terms of the operator and of the mass are symmetric and positive "
                "semidefinite, and their coefficients positive, so the energy bound holds at every "
                "frequency. The running bound holds for any inputs, wherever they and the "
                f"parameters have been constant for the last {min_step:g} units of time."
            ),
            "method": "saddle-point",
            "form": "galerkin",
            "estimator": "energy",
            "coefficients": described(groups, system.space.names, is_complex=False),
            "history": History().to_json(),
            "transient": {
                "min_step": min_step,
                "top_shift": pencil.top_shift,
                "typical_rate": hypotheses.rate,
                "rtol": float(tolerance.rtol),
                "atol": float(tolerance.atol),
                "stiffness_terms": int(np.sum(~pencil.is_mass)),
                "collocated": len(spaces.sides) == 1,
                "homes": spaces.homes,
            },
        }
        if system.given.input_names:
            self._description["input_names"] = list(system.given.input_names)

    def data(self) -> ModelData:
        """The model on the spaces as they now are, without its history."""
        added = stacked_terms(self.pencil.system.output_offset, float)
        own = {TimeTensor.RATINGS.value: self.ratings, TimeTensor.OUTPUT_OFFSET.value: added}
        return ModelData(self._description, self.spaces.tensors(self._order) | own)
