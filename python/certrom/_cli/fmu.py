"""Packs a model and the prebuilt binary into an FMU of FMI 2.0 for co-simulation."""

from __future__ import annotations

import hashlib
import re
import sys
import uuid
import zipfile
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from certrom import __version__
from certrom._cli.console import printable
from certrom._cli.native import installed
from certrom._model import archive
from certrom._model.atomic import atomic_write
from certrom._model.model import Model
from certrom._model.summary import entry_names

_SYSTEM = {"win32": "win", "darwin": "darwin"}.get(sys.platform, "linux")
_PLATFORM = _SYSTEM + ("64" if sys.maxsize > 2**32 else "32")

#: The outputs that every FMU ends with: their types and meanings.
_SUMMARIES = {
    "norm_bound": ("Real", "Bound on the error of all the outputs together"),
    "status": ("Integer", "Sum of 1 (outside the ranges), 2 (uncertified) and 4 (failed)"),
    "certified": ("Boolean", "Whether the bounds are certified at these inputs"),
}


def write_fmu(model: Model, path: str) -> dict[str, str | list[str]]:
    """Write the file completely or not at all, and tell what it holds."""
    # Importers take the identifier for a name in C.
    identifier = re.sub(r"\W|^(?=\d)", "_", Path(path).stem, flags=re.ASCII)
    description, tensors = model._contents()
    contents = archive.to_bytes(description, tensors)
    guid = "{" + str(uuid.UUID(bytes=hashlib.sha256(contents).digest()[:16])) + "}"
    root = _describe(model, identifier, guid)
    binary = installed("fmu/certrom_fmu.*")
    files = {
        "modelDescription.xml": tostring(root, encoding="UTF-8", xml_declaration=True),
        f"binaries/{_PLATFORM}/{identifier}{binary.suffix}": binary.read_bytes(),
        "resources/model.certrom": contents,
        "resources/start.txt": "\n".join([guid, *_start_values(model), ""]).encode(),
    }
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as package:
        for name, data in files.items():
            entry = zipfile.ZipInfo(name)  # with a fixed date, so that exports are reproducible
            entry.external_attr = (0o100755 if name.startswith("binaries") else 0o100644) << 16
            package.writestr(entry, data, zipfile.ZIP_DEFLATED)
    names = [variable.attrib["name"] for variable in root.iter("ScalarVariable")]
    d = len(model.parameters)
    return {"fmu": path, "platform": _PLATFORM, "inputs": names[:d], "outputs": names[d:]}


def _start_values(model: Model) -> list[str]:
    return [repr(float(value)) for value in model._space.middle]


def _describe(model: Model, identifier: str, guid: str) -> Element:
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=identifier,
        guid=guid,
        description=printable(f"Reduced model, guarantee: {model.guarantee}. {model.explanation}"),
        generationTool=f"certrom {__version__}",
        variableNamingConvention="flat",
    )
    SubElement(
        root,
        "CoSimulation",
        modelIdentifier=identifier,
        canHandleVariableCommunicationStepSize="true",
        canNotUseMemoryManagementFunctions="true",
        canGetAndSetFMUstate="true",
        canSerializeFMUstate="true",
        providesDirectionalDerivative=str(model._core.is_differentiable).lower(),
    )
    categories = SubElement(root, "LogCategories")
    for category in ("logStatusWarning", "logStatusError"):
        SubElement(categories, "Category", name=category)
    variables = _variables(model)
    SubElement(root, "ModelVariables").extend(variables)
    structure = SubElement(root, "ModelStructure")
    for section in ("Outputs", "InitialUnknowns"):
        unknowns = SubElement(structure, section)
        for index in range(len(model.parameters), len(variables)):
            SubElement(unknowns, "Unknown", index=str(index + 1))  # each depends on every input
    indent(root)
    return root


def _variables(model: Model) -> list[Element]:
    """The variables, with the value references of cpp/capi/fmu_instance.hpp."""
    variables: list[Element] = []
    taken: set[str] = set()

    def declare(
        name: str, meaning: str, variability: str, kind: str = "Real", **start: str
    ) -> None:
        unique, uses = (name := printable(name)), 1
        while unique in taken or (unique in _SUMMARIES and meaning != _SUMMARIES[unique][1]):
            uses += 1
            unique = f"{name}_{uses}"
        taken.add(unique)
        variable = Element(
            "ScalarVariable",
            name=unique,
            valueReference=str(len(variables) if kind == "Real" else 0),
            description=printable(meaning),
            causality="input" if start else "output",
            variability=variability,
        )
        SubElement(variable, kind, start)
        variables.append(variable)

    # The ranges are no min and max: outside them the status tells, and the simulation goes on.
    for (name, box), start in zip(model.parameters.items(), _start_values(model), strict=True):
        declare(name, f"Parameter, from {box.low:g} to {box.high:g}", "continuous", start=start)
    names = entry_names(model.output_names, model.input_names)
    is_complex = np.iscomplexobj(model.evaluate(model._space.middle).values)
    parts = {"_real": "Real part", "_imag": "Imaginary part"} if is_complex else {"": "Value"}
    for name in names:
        for suffix, part in parts.items():
            declare(name + suffix, f"{part} of {name}", "continuous")
    # Bounds are discrete, as an importer would ask for the derivatives of a continuous output.
    for name in names:
        declare(f"{name}_bound", f"Bound on the error of {name}", "discrete")
    for name, (kind, meaning) in _SUMMARIES.items():
        declare(name, meaning, "discrete", kind)
    return variables
