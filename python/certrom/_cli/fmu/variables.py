"""The variables of an FMU, in the order in which cpp/capi/fmu numbers them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from certrom._cli.console import printable
from certrom._model.model import Model
from certrom._model.signals import names_of_inputs
from certrom._model.stored import StoredModel
from certrom._model.summary import entry_names
from certrom._model.transient import TransientModel

#: Variables whose names no parameter or output may take, with their meanings.
_RESERVED = {
    "norm_bound": "Bound on the error of all the outputs together",
    "steady_start": "Not 0: start from the steady state of the inputs, and not from zero",
    "status": "Sum of 1 (outside the ranges), 2 (uncertified) and 4 (failed)",
    "certified": "Whether the bounds are certified",
}


class Variables:
    """Each has its place as its value reference, whatever its type. Indices count from 1.

    Attributes:
        starts: The start values of those that are given.
    """

    def __init__(self, *, has_derivatives: bool) -> None:
        self.has_derivatives = has_derivatives
        self.starts: list[str] = []
        self._list, self._taken = Element("ModelVariables"), set[str]()
        self._outputs: dict[int, Sequence[int]] = {}
        self._derivatives: dict[int, Sequence[int]] = {}
        self._calculated: list[int] = []

    def given(self, name: str, meaning: str, start: float, causality: str, variability: str) -> int:
        self.starts.append(repr(float(start)))
        return self._declare(name, meaning, causality, variability, start=self.starts[-1])

    def output(
        self, name: str, meaning: str, needs: Sequence[int], variability: str, kind: str = "Real"
    ) -> None:
        self._outputs[self._declare(name, meaning, "output", variability, kind)] = needs

    def states(self, count: int, needs: Sequence[int]) -> None:
        """And their derivatives, which depend on them and on `needs`."""
        names = [f"state{j + 1}" for j in range(count)]
        states = [self._declare(n, "Reduced state", "local", "continuous") for n in names]
        for name, state in zip(names, states, strict=True):
            meaning, of = f"Derivative of {name}", str(state)
            index = self._declare(f"der_{name}", meaning, "local", "continuous", derivative=of)
            self._derivatives[index] = [*needs, *states]

    def flags(self, needs: Sequence[int]) -> None:
        for name, kind in (("status", "Integer"), ("certified", "Boolean")):
            self.output(name, _RESERVED[name], needs, "discrete", kind)

    def names(self, causality: str) -> list[str]:
        return [v.attrib["name"] for v in self._list if v.attrib["causality"] == causality]

    def elements(self) -> list[Element]:
        structure, given = Element("ModelStructure"), range(1, len(self.starts) + 1)
        sections: dict[str, Mapping[int, Sequence[int]]] = {
            "Outputs": self._outputs,
            "Derivatives": self._derivatives,
            "InitialUnknowns": dict.fromkeys(self._calculated, given),
        }
        for section, unknowns in sections.items():
            parent = SubElement(structure, section) if unknowns else structure
            for index, needs in unknowns.items():
                listed = " ".join(map(str, needs))
                SubElement(parent, "Unknown", index=str(index), dependencies=listed)
        return [self._list, structure]

    def _declare(
        self,
        name: str,
        meaning: str,
        causality: str,
        variability: str,
        kind: str = "Real",
        **more: str,
    ) -> int:
        unique, uses = (name := printable(name)), 1
        while unique in self._taken or meaning != _RESERVED.get(unique, meaning):
            uses += 1
            unique = f"{name}_{uses}"
        self._taken.add(unique)
        variable = SubElement(
            self._list,
            "ScalarVariable",
            name=unique,
            valueReference=str(len(self._list)),
            description=printable(meaning),
            causality=causality,
            variability=variability,
        )
        SubElement(variable, kind, more)
        if "start" not in more:
            self._calculated.append(len(self._list))
        return len(self._list)


def steady_variables(model: Model) -> Variables:
    variables = Variables(has_derivatives=model._core.is_differentiable)
    parameters = _parameters(variables, model, "continuous")
    names = entry_names(model.output_names, model.input_names)
    is_complex = np.iscomplexobj(model.evaluate(model._space.middle).values)
    parts = {"_real": "Real part", "_imag": "Imaginary part"} if is_complex else {"": "Value"}
    for name in names:
        for suffix, part in parts.items():
            variables.output(name + suffix, f"{part} of {name}", parameters, "continuous")
    _bounds(variables, names, parameters)
    variables.output("norm_bound", _RESERVED["norm_bound"], parameters, "discrete")
    variables.flags(parameters)
    return variables


def transient_variables(model: TransientModel) -> Variables:
    """Its parameters are discrete, as each new point costs milliseconds and has no derivatives."""
    variables = Variables(has_derivatives=True)
    parameters = _parameters(variables, model, "discrete")
    inputs = [
        variables.given(name, f"Input, rated {rating:g}", 0, "input", "continuous")
        for name, rating in zip(names_of_inputs(model.input_names), model.ratings, strict=True)
    ]
    last = variables.given("steady_start", _RESERVED["steady_start"], 0, "parameter", "fixed")
    first_state = last + 2 * len(model.output_names) + 1
    # Without prescribed values no output reads an input, so feedback makes no algebraic loop.
    has_feedthrough = bool(model._data.description["coefficients"]["groups"]["offset"])
    needs = [*parameters, *inputs * has_feedthrough, *range(first_state, first_state + model.size)]
    for name in model.output_names:
        variables.output(name, f"Value of {name}", needs, "continuous")
    _bounds(variables, model.output_names, parameters)
    variables.states(model.size, [*parameters, *inputs])
    variables.flags(parameters)
    return variables


def _parameters(variables: Variables, model: StoredModel, variability: str) -> list[int]:
    """The ranges are no min and max: outside them the status tells, and the simulation goes on."""
    return [
        variables.given(
            name, f"Parameter, from {box.low:g} to {box.high:g}", box.middle, "input", variability
        )
        for name, box in model.parameters.items()
    ]


def _bounds(variables: Variables, names: Sequence[str], needs: Sequence[int]) -> None:
    """They are discrete, as an importer would ask for the derivatives of a continuous output."""
    for name in names:
        variables.output(f"{name}_bound", f"Bound on the error of {name}", needs, "discrete")
