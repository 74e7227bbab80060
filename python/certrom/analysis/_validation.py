"""Compares a reduced model with full solves."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from certrom._errors import InputError
from certrom._model.model import Model
from certrom._model.stored import StoredModel
from certrom._model.summary import entry_names
from certrom._offline.greedy.tolerance import LEAST_SHARE
from certrom._offline.inputs import as_numbers, points_or_sample, system_of
from certrom._offline.numerics.terms import stacked_terms
from certrom._problem.problem import Problem
from certrom._problem.system import System
from certrom._typing import Array, ExecutorLike, MatrixLike, Points, Reals, Seed
from certrom.analysis._complexity import require_model
from certrom.analysis._statistics import effectivity_statistics

_ROUNDING = 2.0**-40  # of the outputs' norm: a smaller error says nothing of a bound's sharpness
_PRINTED_OUTPUTS = 16


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """The true errors of a model at N points, beside its bounds. Print it for a summary.

    With several loads, the arrays of outputs and of norms end in one more axis, of length m.

    Attributes:
        points: (N, d).
        exact: The outputs of the full problem, (N, l).
        values: The outputs of the model, (N, l).
        errors: |exact − values|, (N, l).
        bounds: The model's bounds on them, (N, l).
        norm_errors: The errors in the output norm, (N,).
        norm_bounds: The model's bounds on those, (N,).
        exact_norms: The norms of the exact outputs without their offset, (N,).
        certified: Where the model claims that its bounds hold, (N,).
        guarantee: The model's guarantee.
        names: Those of the outputs; with several loads, ``OUTPUT.INPUT`` for each pair.
        sizes: The magnitudes of the exact outputs without their offset, (N, l).
    """

    points: Reals
    exact: Array
    values: Array
    errors: Reals
    bounds: Reals
    norm_errors: Reals
    norm_bounds: Reals
    exact_norms: Reals
    certified: NDArray[np.bool_]
    guarantee: str
    names: tuple[str, ...] = ()
    sizes: Reals | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            if isinstance(array := getattr(self, field.name), np.ndarray):
                array.flags.writeable = False

    @property
    def effectivities(self) -> Reals:
        """norm_bounds / norm_errors, (N,); NaN where the error is at rounding level."""
        measurable = self.norm_errors > _ROUNDING * self.exact_norms
        ratios = np.full(self.norm_errors.shape, np.nan)
        np.divide(self.norm_bounds, self.norm_errors, out=ratios, where=measurable)
        return ratios

    @property
    def exceeded(self) -> NDArray[np.bool_]:
        """Where an error, of an entry or in norm, is not within its bound, (N,)."""
        within = (self.errors <= self.bounds).all(axis=1) & (self.norm_errors <= self.norm_bounds)
        return np.asarray(~within.all(axis=tuple(range(1, within.ndim))))

    @property
    def by_output(self) -> dict[str, dict[str, float]]:
        """For each name: "max_error" and "max_bound", and "max_relative_error" and so on.

        Relative ones count an output as at least a tenth of its median size, as `per_output` does,
        and are NaN for one that is always zero.
        """
        count = len(self.points)
        sizes = (abs(self.exact) if self.sizes is None else self.sizes).reshape(count, -1)
        sizes = np.maximum(sizes, LEAST_SHARE * np.median(sizes, axis=0))
        columns = {}
        for kind, array in (("error", self.errors), ("bound", self.bounds)):
            flat = array.reshape(count, -1)
            columns[f"max_{kind}"] = flat.max(axis=0)
            columns[f"max_relative_{kind}"] = np.fmax.reduce(flat / np.where(sizes, sizes, np.nan))
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        return {
            n: dict(zip(columns, row, strict=True))
            for n, row in zip(self.names, rows, strict=False)
        }

    @property
    def violations(self) -> int:
        """How many certified points have an error above its bound. It should be 0."""
        return int(np.count_nonzero(self.exceeded & self.certified))

    @property
    def max_error(self) -> float:
        """The largest error in the output norm; NaN if the model failed at a point."""
        return float(self.norm_errors.max())

    @property
    def rms_error(self) -> float:
        """The root mean square of the errors in the output norm."""
        return float(np.sqrt(np.mean(self.norm_errors**2)))

    def __str__(self) -> str:
        uncertified = ~self.certified
        rows = {
            "points": f"{len(self.points)}, of which {self.certified.sum()} certified",
            "guarantee": self.guarantee,
            "violations": f"{self.violations}",
            "error": f"{self.max_error:.3g} at most, {self.rms_error:.3g} root mean square",
            "bound": f"{self.norm_bounds.max():.3g} at most",
        }
        if (nonzero := self.exact_norms > 0).any():
            error, bound = (
                np.max(norms[nonzero] / self.exact_norms[nonzero])
                for norms in (self.norm_errors, self.norm_bounds)
            )
            rows["relative"] = f"error {error:.3g} and bound {bound:.3g} at most"
        if np.isfinite(self.effectivities).any():
            ratios = effectivity_statistics(self.effectivities.ravel())
            rows["effectivity"] = (
                f"{ratios.minimum:.3g} to {ratios.maximum:.3g}, mean {ratios.mean:.3g}, "
                f"over {ratios.count} points{' and loads' * (self.errors.ndim > 2)}"
            )
        else:
            rows["effectivity"] = "none: no point has a finite bound and an error above rounding"
        if uncertified.any():
            missed = np.count_nonzero(self.exceeded & uncertified)
            rows["uncertified"] = f"{uncertified.sum()}, of which {missed} exceed their estimate"
        lines = [f"{name:<12} {text}" for name, text in rows.items()]
        if len(self.names) > 1:
            lines += ["", *as_columns(output_table(self, _PRINTED_OUTPUTS))]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return (
            f"<Validation of {len(self.points)} points: {self.violations} violations, "
            f"largest error {self.max_error:.3g}>"
        )


def output_table(validation: Validation, most: int) -> list[list[str]]:
    """A header and a row for each output; of more than `most`, for the relatively loosest."""
    facts = list(validation.by_output.items())
    header = ["output", "largest error", "relative", "largest bound", "relative"]
    if len(facts) > most:
        header[0] = f"loosest {most} of {len(facts):,} outputs"
        facts.sort(key=lambda item: -np.nan_to_num(item[1]["max_relative_bound"]))
    return [header, *([name, *(f"{x:.3g}" for x in row.values())] for name, row in facts[:most])]


def as_columns(table: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]


def validate(
    model: Model,
    problem: Problem,
    points: Points,
    *,
    exact: MatrixLike | None = None,
    rng: Seed = 0,
    executor: ExecutorLike | None = None,
) -> Validation:
    """Measure a model's true errors by full solves, and check its bounds against them.

    Args:
        model: The reduced model.
        problem: The problem that it stands for: the same parameters and outputs, in one order.
        points: N points, or a count N of random ones within the model's ranges.
        exact: The true outputs at those points, (N, l) or (N, l, m), if they are known. By default
            each point costs a factorisation and a refined solve.
        rng: A seed or a generator, used if `points` is a count.
        executor: A ``concurrent.futures.Executor`` or a Dask client, for the full solves.

    Raises:
        InputError: If the problem does not match the model.
        SolveError: If the full problem cannot be solved at a point.
    """
    require_model(model)
    system = system_of(problem, needs_terms=False)
    require_match(model, system)
    points = np.array(points_or_sample(model._space, points, rng))
    if len(points) == 0:
        raise InputError("points is empty, so there is nothing to validate. Give at least one.")
    result = model.evaluate(points)
    if exact is None:
        exact = problem.solve_outputs(points, executor=executor)
    else:
        exact = _as_exact(exact, result.values)
    difference, added = exact - result.values, system.output_offset
    offsets = added.weights(points) @ stacked_terms(added, system.dtype) if len(added) else 0
    bare = (exact.T - np.transpose(offsets)).T
    return Validation(
        points=points,
        exact=exact,
        values=result.values,
        errors=np.abs(difference),
        bounds=result.bounds,
        norm_errors=system.output_norm(np.moveaxis(difference, 1, -1)),
        norm_bounds=result.norm_bound,
        exact_norms=system.output_norm(np.moveaxis(bare, 1, -1)),
        certified=result.certified,
        guarantee=model.guarantee,
        names=tuple(entry_names(model.output_names, model.input_names)),
        sizes=abs(bare),
    )


def require_match(model: StoredModel, system: System) -> None:
    if len(model.output_names) != system.output_count:
        raise InputError(
            f"model has {len(model.output_names)} outputs, but problem has {system.output_count}. "
            "Pass the problem that the model was built from."
        )
    for kind, ours, theirs in (
        ("parameters", tuple(model.parameters), system.space.names),
        ("outputs", tuple(model.output_names), system.output_names),
        ("inputs", model.input_names, system.given.input_names),
    ):
        if ours != theirs:
            raise InputError(
                f"model has the {kind} {ours!r:.200}, but problem has {theirs!r:.200}. "
                "Pass the problem that the model was built from."
            )


def _as_exact(exact: object, values: Array) -> Array:
    array = as_numbers(exact, "exact")
    if array.shape != values.shape:
        raise InputError(
            f"exact has shape {array.shape}, but the outputs at these points have {values.shape}."
        )
    return array
