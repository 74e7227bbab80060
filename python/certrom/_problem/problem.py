"""The public description of a parametric linear system."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np

from certrom._arithmetic import in_default_arithmetic
from certrom._errors import InputError, SolveError
from certrom._model.ranges import Range
from certrom._model.summary import describe_ranges, name_rows
from certrom._model.words import as_html, as_text, counted, listed
from certrom._problem.affine import AffineSum
from certrom._problem.assembler import Recovery
from certrom._problem.black_box import BlackBox
from certrom._problem.condensation.pinning import unused_unknowns
from certrom._problem.definition import Definition, as_space, define
from certrom._problem.files.problem_file import problem_from_file
from certrom._problem.files.writing import write_problem_file
from certrom._problem.preparation import prepare
from certrom._problem.pymor_model import pymor_arguments
from certrom._problem.solvers import Solver, SolverLike, make_solver
from certrom._problem.solving import PointSolver, finite_weights, outputs_of
from certrom._problem.system import System
from certrom._typing import Array, ExecutorLike, MatrixLike, Points, Reals, Seed, TermsLike
from certrom._workers import Workers

_USE_THE_TERMS = (
    " The constraints of an assembler stay in the system, as its misfit may move them. Give "
    "Problem the terms themselves, or pass the problem through to_file and from_file."
)


class Problem:
    """A system A(ξ)u = b(ξ) with outputs s = L(ξ)u, each part a sum of fixed arrays.

    A problem is immutable: it copies and checks its input. Unit rows, penalties, ties and
    multipliers are found and dealt with inside, but arrays go in and out in your numbering.

    Args:
        parameters: Maps each name to a ``Uniform``, a ``LogUniform``, a ``Normal`` or a pair
            ``(low, high)``. Its order is that of the columns of points.
        operator: A, as one (n, n) matrix or a list of ``(coefficient, matrix)`` pairs. A
            coefficient is a number, or a string in Python syntax over the parameter names.
        rhs: b, as one vector (n,), a matrix (n, m) with a column for each load, or a list of pairs.
            With m > 1, states and outputs end in an axis for the loads.
        output: L, as one (l, n) matrix, or a list of pairs. A vector (n,) is one output.
        inner_product: R, (n, n), Hermitian and positive definite on the free unknowns. By default
            the Hermitian part of A at ``reference``, or a substitute where that is not definite.
        output_product: R_Z, which measures the outputs together: a Hermitian positive definite
            matrix (l, l), or positive weights (l,). By default the identity.
        reference: A typical point. By default the middle of the ranges, each in its own scale.
        output_names: l different strings. By default ``s0``, ``s1``, ...
        input_names: m different strings, for the loads. By default ``f0``, ``f1``, ... Given for
            one load, they give it an axis too.
        output_offset: What is added to the outputs of each load, such as an ambient temperature: a
            number, an array (l,), a coefficient, or a list of pairs. ``rtol`` does not count it.
        mass: E in E u' + A u = b f(t), for `reduce_transient`: a matrix (n, n), its diagonal (n,),
            or a list of pairs. It may be singular. All else treats the problem at rest.
        mirror: ``"symmetric"`` completes each term of A and E that is triangular. ``"none"`` takes
            them as they are, without the `InputWarning` for one that looks like half a matrix.

    Raises:
        InputError: An array has a wrong shape or an entry that is not finite, a coefficient or a
            range is not valid, or a product is not definite.
        InputTypeError: An argument is of the wrong kind.
    """

    _definition: Definition
    _system: System
    #: If the terms are not known. The system then has the arrays of one point.
    _black_box: BlackBox | None = None
    _is_assembled = False

    @in_default_arithmetic
    def __init__(
        self,
        parameters: Mapping[str, Range | tuple[float, float]],
        operator: TermsLike,
        rhs: TermsLike,
        output: TermsLike,
        *,
        inner_product: MatrixLike | None = None,
        output_product: MatrixLike | None = None,
        reference: Points | None = None,
        output_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
        output_offset: TermsLike | None = None,
        mass: TermsLike | None = None,
        mirror: Literal["symmetric", "none"] | None = None,
    ) -> None:
        definition = define(
            parameters,
            operator,
            rhs,
            output,
            inner_product=inner_product,
            output_product=output_product,
            reference=reference,
            output_names=output_names,
            input_names=input_names,
            output_offset=output_offset,
            mass=mass,
            mirror=mirror,
        )
        vars(self).update(_definition=definition, _system=prepare(definition))

    @classmethod
    def from_file(
        cls, path: str | os.PathLike[str], *, data: str | os.PathLike[str] | None = None
    ) -> Problem:
        """Read a TOML problem file, and the matrix files that it names.

        Its ``[options]`` are for ``certrom build``: they are checked here, but not kept.

        Args:
            path: The problem file.
            data: A folder to look in first for the matrix files. By default they are looked for
                beside the problem file, and then in the folder named by ``CERTROM_DATA``.

        Raises:
            FileFormatError: A file is damaged or ambiguous, or a matrix file is missing.
            InputError: What the files hold is not a valid problem.
        """
        return problem_from_file(cls, path, data)[0]

    def to_file(self, path: str | os.PathLike[str]) -> None:
        """Write a TOML problem file, and its matrices to ``<stem>.matrices.npz`` beside it."""
        self._require_terms()
        write_problem_file(path, self._definition)

    @classmethod
    @in_default_arithmetic
    def from_assembler(
        cls,
        assemble: Callable[[Reals], tuple[MatrixLike, MatrixLike, MatrixLike]],
        parameters: Mapping[str, Range | tuple[float, float]],
        coefficients: Sequence[str | complex] | Mapping[str, Sequence[str | complex]] | None = None,
        *,
        rtol: float = 1e-10,
        **options: Any,
    ) -> Problem:
        """Make a problem of a function that assembles the system.

        Without ``coefficients``, the function is kept. ``reduce`` fits terms to it, as closely as
        its tolerance needs, in about a thousand calls, and the model's guarantee is "sampled".

        With them, the terms are recovered here, and bounds can be certified. The function is
        called inside the ranges: once for each term, and at four more points to verify
        them. If it misses them by more than rounding, it is called at up to 48 more. Bounds
        count four times the largest misfit seen, so that they hold for what it returns.

        Args:
            assemble: Takes a point, an array (d,) in the order of ``parameters``, and returns
                ``(A, b, L)``.
            parameters: As in Problem.
            coefficients: The expressions on which A, b and L depend linearly: one list for all, or
                a mapping of ``"operator"``, ``"rhs"`` and ``"output"`` to lists. A constant is
                always included, and terms that come out as zero are dropped.
            rtol: With ``coefficients``, the largest misfit allowed in an entry, relative to the
                size of its row.
            **options: The keyword arguments of Problem.

        Raises:
            InputError: The arrays do not fit the coefficients; the message says by how much, and
                along which parameters.
        """
        space = as_space(parameters)
        if options.get("mirror") == "symmetric":
            raise InputError("mirror='symmetric' is for terms. Let assemble return the whole of A.")
        if coefficients is None:
            if rtol != 1e-10:
                raise InputError(
                    "rtol is the misfit allowed to coefficients, and there are none. Give the "
                    "tolerance to reduce, which the fit follows."
                )
            box, problem = BlackBox(assemble, space, options), cls.__new__(cls)
            vars(problem).update(
                _definition=box.template.given,
                _system=box.template,
                _black_box=box,
                _is_assembled=True,
            )
            return problem
        recovery = Recovery(assemble, space, coefficients, rtol)
        sums = recovery.sums
        problem = cls(space.ranges, sums["operator"], sums["rhs"], sums["output"], **options)
        advice = _USE_THE_TERMS if problem._system.findings else ""
        system = recovery.measured(problem._plain).variant(advice=advice)
        vars(problem).update(_system=system, _plain=system, _is_assembled=True)
        return problem

    @classmethod
    def from_pymor(cls, model: object, parameter_space: object, **options: Any) -> Problem:
        """Translate an affine ``StationaryModel`` of pyMOR.

        A vector parameter ``k`` becomes ``k_0``, ``k_1``, ..., so points are ``mu.to_numpy()``.

        Args:
            model: Its operators are linear combinations of fixed matrices, with projections,
                expressions, and their sums and products as coefficients.
            parameter_space: pyMOR's ``ParameterSpace``, or a mapping of the names of parameters,
                or of their components, to ranges such as ``LogUniform``.
            **options: The keyword arguments of Problem. ``inner_product`` may also be an operator
                or the name of one of ``model.products``. ``output`` replaces the model's own.

        Raises:
            InputError: The model is not linear, not affine, or has no output.
        """
        return cls(**pymor_arguments(model, parameter_space, options))

    def _require_terms(self) -> None:
        if self._black_box is not None:
            raise InputError(
                "problem is an assembler without coefficients, so it has no terms of its own. It "
                "serves reduce, validate, solve and solve_outputs. For all else, give "
                "from_assembler the coefficients."
            )

    @property
    def _equations(self) -> Definition | BlackBox:
        return self._black_box or self._system.solvable

    @cached_property
    def _plain(self) -> System:
        """The system with its multipliers, ties and signs as given, for what refers to those."""
        system = self._system
        is_same = not system.findings and system.solvable is system.given
        return system if is_same else in_default_arithmetic(prepare)(system.given, condenses=False)

    @property
    def parameters(self) -> Mapping[str, Range]:
        """The range of each parameter, in the order of the columns of points."""
        return self._system.space.ranges

    @property
    def output_names(self) -> tuple[str, ...]:
        """The names of the l outputs."""
        return self._system.output_names

    @property
    def input_names(self) -> tuple[str, ...]:
        """The names of the m loads; empty if there is one load, and no axis for it."""
        return self._definition.input_names

    @property
    def size(self) -> int:
        """The number n of unknowns, the constrained ones included."""
        return self._system.full_size

    def sample(self, count: int, *, rng: Seed = None) -> Reals:
        """Draw independent points, each parameter by its own law.

        Args:
            count: The number N of points.
            rng: A seed or a generator. By default every call gives new points.

        Returns:
            Points of shape (N, d).
        """
        try:
            generator = np.random.default_rng(rng)
        except (TypeError, ValueError):
            raise InputError(f"rng is {rng!r}, but must be a seed >= 0 or a Generator.") from None
        return self._system.space.sample(count, generator)

    @in_default_arithmetic
    def solve(self, point: Points, *, solver: SolverLike = "auto") -> Array:
        """Solve the full system, exactly as it was given, to rounding.

        Args:
            point: An array (d,), or a mapping of the names to numbers.
            solver: "auto", "splu", "cholmod", "rslab", or an object with ``factorize``.

        Returns:
            The state u, of shape (n,), or (n, m) with several loads.

        Raises:
            SolveError: The matrix is singular at the point, or a coefficient is not finite.
        """
        checked = self._system.space.as_point(point)
        solvable, defect = _at(self._equations, checked), self._system.defect
        state = PointSolver(solvable, checked, make_solver(solver), defect).state().rounded()
        state = state.reshape(self.size, *self._definition.load_axis)
        return state.astype(np.result_type(state, self._system.dtype), copy=False)

    @in_default_arithmetic
    def solve_outputs(
        self, points: Points, *, solver: SolverLike = "auto", executor: ExecutorLike | None = None
    ) -> Array:
        """Compute the outputs by one refined full solve a point.

        Args:
            points: An array (..., d), a mapping of the names to numbers or arrays, or a data frame.
            solver: As in ``solve``.
            executor: A ``concurrent.futures.Executor`` or a Dask client, to share the points out.

        Returns:
            The outputs, of shape (..., l), or (..., l, m) with several loads.

        Raises:
            SolveError: The matrix is singular at a point, or a coefficient is not finite.
        """
        rows, batch_shape = self._system.space.as_points(points)
        shape = *batch_shape, len(self.output_names), *self._definition.load_axis
        shared = self._equations, make_solver(solver), self._system.defect
        with Workers(
            executor, shared, "assemble or solver" if self._black_box else "solver"
        ) as workers:
            values = np.array(workers.map(_exact_outputs, list(rows)), complex)
        is_complex = self._system.dtype.kind == "c" or bool(self._black_box and values.imag.any())
        return np.array(values if is_complex else values.real).reshape(shape)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Problem is immutable. Make a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __repr__(self) -> str:
        return as_text("Problem", self._summary())

    def _repr_html_(self) -> str:
        return as_html("Problem", self._summary())

    def _summary(self) -> list[tuple[str, str]]:
        system, given = self._system, self._definition
        removed = system.full_size - system.size
        if system.dtype.kind == "c":
            kind = "complex, Hermitian" if system.hermitian else "complex, not Hermitian"
        else:
            kind = "real, symmetric" if system.hermitian else "real, not symmetric"
        unused = int(unused_unknowns(given).sum())
        found = [f"{counted(unused, 'unknown')} in no element, taken as zero"] * (unused > 0)
        found += [*system.findings, *filter(None, [system.defect])]
        operator, rhs = (
            "from an assembler" if self._black_box else _terms(each)
            for each in (given.operator, given.rhs)
        )
        return [
            ("unknowns", f"{self.size:,}" + (f" ({removed:,} constrained)" if removed else "")),
            *([("constraints", "; ".join(found))] if found else []),
            ("parameters", describe_ranges(self.parameters)),
            ("operator", f"{operator}; {kind}"),
            *([("mass", _terms(given.mass))] if len(given.mass) else []),
            ("rhs", rhs),
            *name_rows(system.output_names, given.input_names),
            *([("offset", _terms(given.output_offset))] if len(given.output_offset) else []),
        ]


def _terms(terms: AffineSum) -> str:
    texts = [t if len(t) <= 40 else f"{t[:37]}..." for t in terms.coefficients.expressions]
    return f"{counted(len(terms), 'term')}: {listed(texts)}"


def _at(equations: Definition | BlackBox, point: Reals) -> Definition:
    return equations.as_given(point) if isinstance(equations, BlackBox) else equations


def _exact_outputs(shared: tuple[Definition | BlackBox, Solver, str], point: Reals) -> Array:
    equations, solver, defect = shared
    definition = _at(equations, point)
    state = PointSolver(definition, point, solver, defect).state()
    try:
        finite_weights(definition.output_offset, point)
    except SolveError as error:
        raise SolveError(f"At {definition.space.describe(point)}, {error}.") from None
    return outputs_of(definition, point, state)
