"""The transient model and its runs: a thin typed layer over the core."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from certrom import _core
from certrom._errors import InputError, InputTypeError, SolveError
from certrom._model.data import ModelData
from certrom._model.layout import TimeTensor
from certrom._model.result import Status, TransientResult, is_certified
from certrom._model.signals import as_inputs, as_profile
from certrom._model.stored import StoredModel, build_info, thread_count
from certrom._model.summary import common_rows
from certrom._model.words import Rows, counted, listed
from certrom._typing import Points, Reals

#: A value for each input: an array (m,), a mapping by name, or a number if there is one input.
Inputs: TypeAlias = ArrayLike | Mapping[str, float]

#: A mode that is so many times faster than 1 / min_step is taken to have no mass.
_MASSLESS = 1e6


def compiled(data: ModelData, isa: str = "") -> _core.TransientModel:
    return _core.TransientModel(*data.for_the_core(), isa)


class TransientModel(StoredModel):
    """A reduced model of E u' + A u = B f(t), made by `reduce_transient` or `load`.

    It is immutable, picklable and safe to use from many threads. Its steps are exact, whatever
    their length, for inputs that are held over each. Its bounds hold wherever the inputs and the
    parameters have been constant for the last `min_step`.
    """

    __slots__ = ()

    _core: _core.TransientModel

    def __init__(self, data: ModelData, *, _isa: str = "") -> None:
        if not isinstance(data, ModelData):
            raise InputTypeError("A TransientModel is made by certrom.reduce_transient or load.")
        super().__init__(data, compiled(data, _isa or build_info()["isa"]))

    def simulate(
        self,
        points: Points,
        times: ArrayLike,
        inputs: ArrayLike | Mapping[str, ArrayLike],
        *,
        steady: Inputs | None = None,
        threads: int | None = None,
    ) -> TransientResult:
        """Run one profile of the inputs, at one point or at many.

        Args:
            points: The parameters, (..., d). Their axes go in front of those of the result.
            times: (T,), increasing from the start, which is 0.
            inputs: (T, m), or columns by name. Row k is held from the time before up to
                ``times[k]``, so a first row at time 0 has no effect.
            steady: Start from the steady state of these inputs, and not from zero.
            threads: The most threads to share the points; by default, one for each core.

        Raises:
            InputError: A shape is wrong, a number is not finite, or a time does not increase. The
                message names the row.
        """
        count = 0 if threads is None else thread_count(threads)
        rows, shape = self._space.as_points(points)
        clock, profile = as_profile(times, inputs, self.input_names)
        arrays = self._core.simulate(rows, clock[:, None], profile, self._steady(steady), count)
        return TransientResult(tuple(each.reshape(*shape, *each.shape[1:]) for each in arrays))

    def start(self, point: Points, *, steady: Inputs | None = None) -> Run:
        """Begin a run at a point, from zero or from the steady state of some inputs."""
        return Run(self, self._core.start(self._space.as_point(point), self._steady(steady)))

    def state_space(self, point: Points) -> tuple[Reals, Reals, Reals, Reals]:
        """The matrices of x' = A x + B f and y = C x + D f, for SciPy or python-control.

        A is diagonal. Modes without mass are part of D, so there may be fewer than `size` states.
        ``output_offset`` is left out, and no bound comes with them.

        Raises:
            SolveError: The reduced system is singular or unstable at the point.
        """
        if (modes := self.start(point)._core.modes()) is None:
            where = self._space.describe(self._space.as_point(point))
            raise SolveError(f"At {where}, the reduced system is singular, unstable or undefined.")
        stiffness, mass, loads, readings, offset = modes
        is_kept = (stiffness * self.min_step < _MASSLESS * mass)[:, 0]
        at_once = readings[~is_kept].T @ (loads / stiffness)[~is_kept]
        rates = (stiffness / mass)[is_kept, 0]
        return np.diag(-rates), (loads / mass)[is_kept], readings[is_kept].T, offset + at_once

    def worst_errors(self, points: Points, *, threads: int | None = None) -> Reals:
        """(..., l): no bound ever exceeds these, for any inputs between zero and their ratings.

        That is so for steps of at least ``min_step``, as long as the parameters stay. They are
        infinite where there is no certificate.
        """
        count = 0 if threads is None else thread_count(threads)
        rows, shape = self._space.as_points(points)
        return self._core.survey(rows, count)[:, :-2].reshape(*shape, len(self.output_names))

    @property
    def min_step(self) -> float:
        """How long the inputs must have been held for the bounds."""
        return self._data.description["transient"]["min_step"]

    @property
    def ratings(self) -> tuple[float, ...]:
        """The largest values of the inputs, as the tolerance counts them."""
        return tuple(self._data.tensors[TimeTensor.RATINGS].tolist())

    def _steady(self, inputs: Inputs | None) -> Reals:
        if inputs is None:
            return np.zeros(len(self.input_names) or 1)
        return as_inputs(inputs, self.input_names, "steady", broadcasts=True)

    def _summary(self, *, evaluates: bool = True) -> Rows:
        ratings = listed([f"{rating:g}" for rating in self.ratings])
        own = [
            ("time", f"steps from {self.min_step:g}; inputs rated {ratings}"),
            ("sizes", counted(self.size, "state")),
        ]
        return common_rows(self, own)


class Run:
    """One history of a `TransientModel`, from its `start`. One thread may use it at a time."""

    __slots__ = ("_core", "_model")

    def __init__(self, model: TransientModel, core: _core.Run) -> None:
        self._model, self._core = model, core

    def step(self, inputs: Inputs, dt: float) -> tuple[Reals, Reals]:
        """Hold the inputs for a time `dt`, and give the values and the bounds (l,) at its end.

        The bounds are infinite unless the run is then `certified`.

        Raises:
            InputError: An input is not finite, or `dt` is not positive. The run is as it was.
        """
        if (outputs := self._core.step(inputs, dt)) is not None:
            return outputs
        row = as_inputs(inputs, self._model.input_names, "inputs")
        if isinstance(dt, bool) or not isinstance(dt, numbers.Real):
            raise InputTypeError(f"dt must be a number, not {dt!r:.80}.")
        if not 0 < float(dt) < math.inf:
            raise InputError(f"dt is {dt}, but must be positive and finite.")
        outputs = self._core.step(row, float(dt))
        assert outputs is not None
        return outputs

    def set_parameters(self, point: Points) -> None:
        """Keep the state, and take the next steps at another point.

        Their bounds are looser, until the change has died away.
        """
        self._core.set_parameters(self._model._space.as_point(point))

    @property
    def values(self) -> Reals:
        """The outputs (l,) after the latest step, or at the start."""
        return self._core.outputs()[0]

    @property
    def bounds(self) -> Reals:
        """Their error bounds."""
        return self._core.outputs()[1]

    @property
    def status(self) -> Status:
        """Their flags."""
        return Status(self._core.status)

    @property
    def certified(self) -> bool:
        """Whether those bounds hold. A change within the last ``min_step`` spoils them."""
        return bool(is_certified(self._core.status))
