"""Packs a model and the prebuilt binary into an FMU."""

from __future__ import annotations

import hashlib
import platform
import re
import sys
import uuid
import zipfile
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from certrom import __version__
from certrom._cli.console import printable
from certrom._cli.fmu.variables import Variables, steady_variables, transient_variables
from certrom._cli.native import installed
from certrom._model import archive
from certrom._model.atomic import atomic_write
from certrom._model.model import Model
from certrom._model.transient import TransientModel


def write_fmu(model: Model | TransientModel, path: str) -> dict[str, str | list[str]]:
    """Write the file completely or not at all, and tell what it holds."""
    # Importers take the identifier for a name in C.
    identifier = re.sub(r"\W|^(?=\d)", "_", Path(path).stem, flags=re.ASCII)
    contents = archive.to_bytes(*model._contents())
    guid = "{" + str(uuid.UUID(bytes=hashlib.sha256(contents).digest()[:16])) + "}"
    if isinstance(model, TransientModel):
        kind, variables = "transient", transient_variables(model)
    else:
        kind, variables = "steady", steady_variables(model)
    root = _describe(model, variables, identifier, guid)
    source, folder = installed("fmu/certrom_fmu.*"), platform_folder()
    binary = source.read_bytes()
    files = {
        "modelDescription.xml": tostring(root, encoding="UTF-8", xml_declaration=True),
        f"binaries/{folder}/{identifier}{source.suffix}": binary,
        "resources/model.certrom": contents,
        "resources/start.txt": "\n".join([guid, kind, *variables.starts, ""]).encode(),
    }
    for licence in sorted(installed("licenses").iterdir()):
        if not licence.name.startswith("pybind11"):  # only the Python extension holds that
            files[f"documentation/licenses/{licence.name}"] = licence.read_bytes()
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as package:
        for name, data in files.items():
            entry = zipfile.ZipInfo(name)  # with a fixed date, so that exports are reproducible
            entry.external_attr = (0o100755 if name.startswith("binaries") else 0o100644) << 16
            package.writestr(entry, data, zipfile.ZIP_DEFLATED)
    facts: dict[str, str | list[str]] = {"fmu": path, "platform": folder}
    if versions := re.findall(rb"\0GLIBC_(\d+)\.(\d+)", binary):
        facts["glibc"] = "{}.{}".format(*max(tuple(map(int, each)) for each in versions))
    return facts | {f"{each}s": variables.names(each) for each in ("input", "output")}


def platform_folder() -> str:
    """The standard keeps names such as linux64 for x86, and has tuples for other processors."""
    system = {"win32": "windows", "darwin": "darwin"}.get(sys.platform, "linux")
    machine, is_wide = platform.machine().lower(), sys.maxsize > 2**32
    if machine.startswith(("arm", "aarch")):
        return f"aarch{64 if is_wide else 32}-{system}"
    if re.fullmatch(r"amd64|x86(_64)?|i[3-6]86", machine):
        return f"{system.removesuffix('dows')}{64 if is_wide else 32}"
    return f"{machine}-{system}"


def _describe(
    model: Model | TransientModel, variables: Variables, identifier: str, guid: str
) -> Element:
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=identifier,
        guid=guid,
        description=printable(f"Reduced model, guarantee: {model.guarantee}. {model.explanation}"),
        generationTool=f"certrom {__version__}",
        variableNamingConvention="flat",
        numberOfEventIndicators="0",
    )
    abilities = {
        "modelIdentifier": identifier,
        "canNotUseMemoryManagementFunctions": "true",
        "canGetAndSetFMUstate": "true",
        "canSerializeFMUstate": "true",
        "providesDirectionalDerivative": str(variables.has_derivatives).lower(),
    }
    SubElement(root, "ModelExchange", abilities)
    SubElement(root, "CoSimulation", abilities, canHandleVariableCommunicationStepSize="true")
    categories = SubElement(root, "LogCategories")
    for category in ("logStatusWarning", "logStatusError"):
        SubElement(categories, "Category", name=category)
    if isinstance(model, TransientModel):
        SubElement(root, "DefaultExperiment", stepSize=repr(model.min_step))
    root.extend(variables.elements())
    indent(root)
    return root
