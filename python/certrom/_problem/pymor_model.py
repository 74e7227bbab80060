"""Translates an affine StationaryModel of pyMOR into the arguments of Problem."""

from __future__ import annotations

import ast
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from certrom._errors import InputError, InputTypeError, MissingDependencyError
from certrom._model.coefficients import Coefficients, expression
from certrom._model.parameters import ParameterSpace

_RENAMED = {"minimum": "min", "maximum": "max", "power": "pow"}
_CHECKS = 16


def pymor_arguments(model: Any, parameter_space: Any, options: dict[str, Any]) -> dict[str, Any]:
    """The arguments of Problem; ``options`` may hold ``output`` too."""
    try:
        from pymor.models.basic import StationaryModel
    except ImportError as error:
        raise MissingDependencyError(
            "Problem.from_pymor needs pyMOR: pip install pymor."
        ) from error
    if not isinstance(model, StationaryModel):
        raise InputTypeError(
            f"model is a {type(model).__name__}, but must be a StationaryModel of pyMOR."
        )
    components = _component_names(model.parameters)
    translator = _Translator(model.parameters, components, _space(parameter_space, components))
    arguments = options | {
        "parameters": translator.space.ranges,
        "operator": translator.terms(model.operator, "model.operator"),
        "rhs": translator.terms(model.rhs, "model.rhs"),
    }
    output = options.get("output")
    if output is None:
        if model.output_functional.range.dim == 0:
            raise InputError("model has no output_functional. Add one, or pass output=L.")
        arguments["output"] = translator.terms(model.output_functional, "model.output_functional")
    elif _is_operator(output):
        arguments["output"] = translator.terms(output, "output")

    product = options.get("inner_product")
    if isinstance(product, str):
        if product not in (products := model.products or {}):
            raise InputError(f"inner_product is {product!r}, but model has {sorted(products)}.")
        product = products[product]
    if _is_operator(product):
        arguments["inner_product"] = _matrix(product, "inner_product")
    return arguments


def _component_names(parameters: Mapping[str, int]) -> dict[str, list[str]]:
    """A vector k becomes k_0, k_1, ..., in the order of pyMOR's flat arrays."""
    components = {
        name: [name] if size == 1 else [f"{name}_{i}" for i in range(size)]
        for name, size in parameters.items()
    }
    for name, size in parameters.items():
        if size > 1 and (clash := [c for c in components[name] if parameters.get(c) == 1]):
            raise InputError(
                f"model has a parameter {clash[0]!r} and a vector {name!r}. Rename one."
            )
    return components


def _space(given: Any, components: dict[str, list[str]]) -> ParameterSpace:
    from pymor.parameters.base import ParameterSpace as PymorSpace

    if isinstance(given, PymorSpace):
        if getattr(given, "constraints", None) is not None:
            raise InputError(
                "parameter_space has constraints, but only boxes are supported. Pass a box on "
                "which the model can be solved."
            )
        given = given.ranges
    elif not isinstance(given, Mapping):
        raise InputTypeError(
            f"parameter_space is a {type(given).__name__}, but must be a ParameterSpace of pyMOR, "
            "or a mapping of names to ranges."
        )
    ranges = {c: given.get(c, given.get(name)) for name in components for c in components[name]}
    if missing := [name for name, value in ranges.items() if value is None]:
        raise InputError(f"parameter_space has no range for {missing[0]!r}.")
    if unknown := [name for name in given if name not in ranges and name not in components]:
        raise InputError(f"parameter_space has {unknown[0]!r}, but model has only {list(ranges)}.")
    return ParameterSpace(ranges)


def _is_operator(value: Any) -> bool:
    from pymor.operators.interface import Operator

    return isinstance(value, Operator)


def _matrix(operator: Any, place: str) -> Any:
    from pymor.algorithms.to_matrix import to_matrix
    from pymor.core.exceptions import NoMatchingRuleError

    kind = type(operator).__name__
    if not operator.linear:
        raise InputError(f"{place} holds a {kind} that is not linear.")
    if operator.parametric:
        raise InputError(
            f"{place} holds a {kind} that depends on {list(operator.parameters)} and is not a "
            "LincombOperator of fixed ones. If it is affine, try Problem.from_assembler."
        )
    try:
        return to_matrix(operator.assemble(), format="csr")
    except (NoMatchingRuleError, NotImplementedError) as error:
        raise InputError(
            f"{place} holds a {kind} that pyMOR cannot turn into a SciPy matrix. Export its "
            "matrices, and pass them to Problem."
        ) from error


class _Translator:
    def __init__(
        self, parameters: Any, components: dict[str, list[str]], space: ParameterSpace
    ) -> None:
        self.space, self._components = space, components
        self._points = space.sample(_CHECKS, np.random.default_rng(0))
        self._values = [parameters.parse(point) for point in self._points]

    def terms(self, operator: Any, place: str) -> list[tuple[str, Any]]:
        from pymor.algorithms.simplify import expand
        from pymor.operators.constructions import LincombOperator

        if unknown := [name for name in operator.parameters if name not in self._components]:
            raise InputError(f"{place} depends on {unknown[0]!r}, which is not a model parameter.")
        operator = expand(operator)
        if not isinstance(operator, LincombOperator):
            return [("1", _matrix(operator, place))]
        return [
            (self._checked(coefficient, place), _matrix(term, place))
            for coefficient, term in zip(operator.coefficients, operator.operators, strict=True)
        ]

    def _checked(self, functional: Any, place: str) -> str:
        """The text of a functional, compared with pyMOR's own values."""
        text = expression(self._text(functional, place), self.space.names, place)
        if not isinstance(functional, numbers.Number):
            with np.errstate(all="ignore"):
                theirs = np.array([functional.evaluate(mu) for mu in self._values])
                ours = Coefficients([text], self.space.names)(self._points)[:, 0]
                slack = 1e-9 * abs(theirs) + 1e-12 * np.median(abs(theirs))
                differs = np.isfinite(theirs) & ~(abs(ours - theirs) <= slack)
            if differs.any() and np.isfinite(theirs).all():
                i = int(differs.argmax())
                raise InputError(
                    f"{place}: the coefficient {text!r} is {ours[i]} at "
                    f"{self.space.describe(self._points[i])}, but pyMOR's is {theirs[i]}. Write it "
                    "as a plain ExpressionParameterFunctional."
                )
        return text

    def _text(self, functional: Any, place: str) -> str:
        from pymor.parameters import functionals as kinds

        def inner(item: Any) -> str:
            text = self._text(item, place)
            return text if text.isidentifier() else f"({text})"

        if isinstance(functional, numbers.Number):
            return expression(functional, self.space.names, place)
        if isinstance(functional, kinds.ConstantParameterFunctional):
            return self._text(functional.constant_value, place)
        if isinstance(functional, kinds.ProjectionParameterFunctional):
            return self._components[functional.parameter][int(functional.index)]
        if isinstance(functional, kinds.ExpressionParameterFunctional):
            tree = ast.parse(functional.expression.strip(), mode="eval")
            return ast.unparse(_Flattener(self._components).visit(tree))
        if isinstance(functional, kinds.ProductParameterFunctional):
            factors = [item for item in functional.factors if item != 1] or [1]
            return "*".join(map(inner, factors)) if factors[1:] else self._text(factors[0], place)
        if isinstance(functional, kinds.LincombParameterFunctional):
            pairs = zip(functional.coefficients, functional.functionals, strict=True)
            return " + ".join(f"{inner(weight)}*{inner(item)}" for weight, item in pairs)
        if isinstance(functional, kinds.ConjugateParameterFunctional):
            text = self._text(functional.functional, place)
            return f"conj({text})" if Coefficients([text], self.space.names).is_complex else text
        raise InputError(
            f"{place} has a coefficient of type {type(functional).__name__}, which cannot be "
            "stored in a model. Write it as an ExpressionParameterFunctional."
        )


class _Flattener(ast.NodeTransformer):
    """Rewrites one of pyMOR's expressions over scalar parameters and our function names."""

    def __init__(self, components: dict[str, list[str]]) -> None:
        self._components = components

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        if isinstance(node.value, ast.Name) and node.value.id in self._components:
            try:
                return ast.Name(self._components[node.value.id][int(ast.unparse(node.slice))])
            except (IndexError, ValueError):
                pass
        return node

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self._components:
            return node
        if node.id == "e":
            return ast.Constant(float(np.e))
        return ast.Name(_RENAMED.get(node.id, node.id))
