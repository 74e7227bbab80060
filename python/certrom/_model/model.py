"""The reduced model: a thin typed layer over the core."""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Literal, TypeVar

import numpy as np

from certrom import _core
from certrom._errors import (
    CertificationWarning,
    FileFormatError,
    InputError,
    InputTypeError,
    warn,
)
from certrom._model import archive
from certrom._model.choices import Estimator, Form, Method
from certrom._model.data import Json, ModelData, as_real
from certrom._model.layout import Shared
from certrom._model.result import Result, Status
from certrom._model.state import full_states
from certrom._model.stored import StoredModel, build_info, thread_count
from certrom._model.summary import advice_on_cost, stated_rows, summarize
from certrom._model.transient import TransientModel
from certrom._model.words import Rows
from certrom._typing import Array, Points, Reals

T = TypeVar("T")


class Model(StoredModel):
    """A reduced model, made by `reduce`, `project` or `load`.

    It is immutable, picklable and safe to use from many threads. Its methods take points as an
    array (..., d), as a mapping of the parameters' names to numbers or arrays, which broadcast, or
    as a data frame. With m loads, the axis of the outputs in a result is followed by one for them.
    """

    __slots__ = ()

    _core: _core.Model

    def __init__(self, data: ModelData, *, _isa: str = "") -> None:
        if not isinstance(data, ModelData):
            raise InputTypeError("A Model is made by certrom.reduce, project or load.")
        super().__init__(data, data.compile(_isa or build_info()["isa"]))

    def evaluate(self, points: Points, *, threads: int | None = None) -> Result:
        """Compute the outputs and their error bounds.

        Args:
            points: The parameter points, (..., d).
            threads: The most threads to use; by default, one for each core. Small batches use
                one, and the results do not depend on the number.

        Raises:
            InputError: The points have the wrong shape, or one of them is not finite.
        """
        count = 0 if threads is None else thread_count(threads)
        core = self._core
        return Result(core.evaluate(points, count) or self._run(core.evaluate, points, count))

    def __call__(self, points: Points, *, threads: int | None = None) -> Array:
        """Compute the values of `evaluate` alone, (..., l), which is cheaper.

        Warns:
            CertificationWarning: Once a call, if a point failed or lies outside the ranges.
        """
        count = 0 if threads is None else thread_count(threads)
        core = self._core
        values, status = core.values(points, count) or self._run(core.values, points, count)
        if status is not None:
            warn(_flags_in_words(status), CertificationWarning, topic="flags")
        return values

    def jacobian(self, points: Points, *, threads: int | None = None) -> Array:
        """Differentiate the values with respect to the parameters: (..., l, d), or (..., l, m, d).

        These are the exact derivatives of the model's values. The error bounds do not cover them.
        An entry is NaN where the derivative does not exist, as at a kink of a coefficient.

        Raises:
            InputError: The test space comes from an interpolated inverse.

        Warns:
            CertificationWarning: Once a call, if a derivative does not exist, or a point failed or
                lies outside the ranges.
        """
        count = 0 if threads is None else thread_count(threads)
        core = self._core
        if not core.is_differentiable:
            raise InputError(
                "This model has no Jacobian: its test space comes from an interpolated inverse, "
                "whose weights have a kink wherever one of them vanishes. Build it with "
                'test_space="galerkin" or "minimal-residual".'
            )
        slopes, status = core.jacobian(points, count) or self._run(core.jacobian, points, count)
        if status is not None:
            sentences = [
                _kinks_in_words(slopes, status, self._space.names),
                _flags_in_words(status),
            ]
            warn(" ".join(filter(None, sentences)), CertificationWarning, topic="jacobian")
        return slopes

    def stability_bound(self, points: Points) -> Reals:
        """The lower bound on the inf-sup constant, (...); 0 where there is none."""
        return self._run(self._core.stability, points, 0)

    def state(self, points: Points) -> Array:
        """The full field that the outputs come from, (..., n). It carries no bound.

        Raises:
            InputError: The model was built without ``keep_basis=True``.
        """
        if Shared.STATE_BASIS not in self._data.tensors:
            raise InputError(
                "This model holds no basis, so it has no states. Build it with keep_basis=True."
            )
        rows, shape = self._space.as_points(points)
        states = full_states(self._data, rows, self._run(self._core.state, rows, 0))
        return states.reshape(*shape, *states.shape[1 : 3 if self.input_names else 2])

    @property
    def explanation(self) -> str:
        """Which bound the model gives, why, and on what conditions."""
        stated = self._data.description
        return f"{stated['explanation']}{advice_on_cost(self, stated.get('dense_cost'))}"

    @property
    def failure_probability(self) -> float | None:
        """For a probabilistic model, the chance that the bound fails at any one given point."""
        return self._data.description.get("failure_probability")

    @property
    def method(self) -> Method | Literal["mixed"]:
        """The projection method; "mixed" if the cells differ in it."""
        return self._data.description["method"]

    @property
    def form(self) -> Form:
        """The form of the projection."""
        return self._data.description["form"]

    @property
    def estimator(self) -> Estimator:
        """The estimator that gives the bounds."""
        return self._data.description["estimator"]

    @property
    def sizes(self) -> dict[str, int]:
        """The dimension of each space; the largest, if there are several cells.

        The spaces are "primal", "dual", "combined" (both in one), and the energy bound's "states"
        and "families".
        """
        cells = [cell.sizes for cell in self._data.cells]
        return {name: max(each.get(name, 0) for each in cells) for one in cells for name in one}

    @property
    def cells(self) -> int:
        """The number of parts of the ranges that have a basis of their own."""
        return len(self._data.cells)

    @property
    def cost(self) -> int:
        """Real multiply-adds a point, bounds included; with cells, the mean over the ranges."""
        shares = [cell.description.get("share", 1.0) for cell in self._data.cells]
        return round(float(np.dot(shares, self._core.costs)))

    def _run(self, method: Callable[[object, int], T | None], points: Points, threads: int) -> T:
        """Call the core on points that may need converting, or refusing, first."""
        rows, shape = self._space.as_points(points)
        array = np.require(rows.reshape(*shape, rows.shape[1]), np.float64, ["C", "A", "E"])
        results = method(array, threads)
        if results is None:
            raise InputError(f"points has {array.ndim} axes, which is too many. Reshape it.")
        return results

    def _contents(self) -> tuple[Json, dict[str, Reals]]:
        """What a file holds: the model, and one point that loading evaluates again."""
        description, tensors = self._data.flatten()
        result = self.evaluate(self._space.middle)
        if np.isfinite(result.values).all():
            rounding = 1e-8 * abs(result.values).max(axis=0)
            tensors |= {
                Shared.CHECK_POINT: self._space.middle,
                Shared.CHECK_VALUES: as_real(result.values).reshape(-1),
                Shared.CHECK_TOLERANCES: (2 * result.bounds + rounding).reshape(-1),
            }
        return description, tensors

    def _summary(self, *, evaluates: bool = True) -> Rows:
        return summarize(self) if evaluates else stated_rows(self)


def load(path: str | os.PathLike[str]) -> Model | TransientModel:
    """Read a model of either kind that `save` wrote. Nothing but the file and NumPy is needed.

    Raises:
        OSError: The file cannot be read.
        FileFormatError: It is damaged, of another kind, or from a newer release.
    """
    return _from_contents(*archive.read_archive(path), repr(os.fspath(path)))


def _from_bytes(data: bytes) -> Model | TransientModel:
    return _from_contents(*archive.from_bytes(data), "these bytes")


def _from_contents(
    description: Json, tensors: dict[str, Reals], source: str
) -> Model | TransientModel:
    isa = build_info()["isa"]
    try:
        if description.get("kind") != "model":
            raise _core.FormatError("it does not hold a model")
        _core.check_format(json.dumps({k: description[k] for k in ("format", "features")}))
        kind = TransientModel if "transient" in description else Model
        model = kind(ModelData.from_flat(description, tensors), _isa=isa)
        model._summary(evaluates=False)
    except _core.FormatError as error:
        raise FileFormatError(f"cannot load {source}: {error}.") from None
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        MemoryError,
        TypeError,
        ValueError,
    ) as error:
        raise FileFormatError(f"cannot load {source}: it is malformed ({error!r}).") from None
    checks = Shared.CHECK_POINT, Shared.CHECK_VALUES, Shared.CHECK_TOLERANCES
    unchecked = {name: t for name, t in model._data.tensors.items() if name not in checks}
    object.__setattr__(model, "_data", replace(model._data, tensors=unchecked))
    return model


def _flags_in_words(status: Array) -> str:
    outside = np.count_nonzero(status & int(Status.OUTSIDE))
    failed = np.count_nonzero(status & int(Status.FAILED))
    if outside == failed == 0:
        return ""
    return (
        f"Of {status.size:,} points, {outside:,} lie outside the model's ranges and "
        f"{failed:,} failed. evaluate() gives each one's status and bounds."
    )


def _kinks_in_words(slopes: Array, status: Array, names: tuple[str, ...]) -> str:
    missing = np.isnan(slopes[status & int(Status.FAILED) == 0])
    kinks = np.asarray(missing.any(axis=tuple(range(1, missing.ndim - 1))))
    if not kinks.any():
        return ""
    along = ", ".join(np.array(names)[kinks.any(axis=0)])
    return (
        f"At {np.count_nonzero(kinks.any(axis=1)):,} of {status.size:,} points a coefficient has "
        f"no derivative with respect to {along}, so those entries of the Jacobian are NaN."
    )
