"""Certified reduced models of parametric sparse linear systems.

Names are imported on first use, so that loading and evaluating a model needs NumPy alone.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from certrom._errors import (
    BuildError,
    CertificationWarning,
    CertromError,
    ConvergenceWarning,
    FileFormatError,
    InputError,
    InputTypeError,
    InputWarning,
    MissingDependencyError,
    SolveError,
)

if TYPE_CHECKING:
    from certrom import analysis, examples, plot
    from certrom._model.model import Model, load
    from certrom._model.ranges import LogUniform, Normal, Uniform
    from certrom._model.result import Result, Status, TransientResult
    from certrom._model.stored import build_info
    from certrom._model.transient import Run, TransientModel
    from certrom._offline.inverse import InverseInterpolation, interpolate_inverse
    from certrom._offline.localize import localize
    from certrom._offline.project import project
    from certrom._offline.reduce import reduce
    from certrom._offline.reduce_transient import reduce_transient
    from certrom._offline.sampling import pod, snapshots
    from certrom._offline.truncate import truncate
    from certrom._problem.problem import Problem
    from certrom.analysis._validation import validate

__version__ = "0.1.0"

__all__ = [
    "BuildError",
    "CertificationWarning",
    "CertromError",
    "ConvergenceWarning",
    "FileFormatError",
    "InputError",
    "InputTypeError",
    "InputWarning",
    "InverseInterpolation",
    "LogUniform",
    "MissingDependencyError",
    "Model",
    "Normal",
    "Problem",
    "Result",
    "Run",
    "SolveError",
    "Status",
    "TransientModel",
    "TransientResult",
    "Uniform",
    "analysis",
    "build_info",
    "examples",
    "interpolate_inverse",
    "load",
    "localize",
    "plot",
    "pod",
    "project",
    "reduce",
    "reduce_transient",
    "snapshots",
    "truncate",
    "validate",
]

_SUBPACKAGES = ("analysis", "examples", "plot")
_HOMES = {
    "InverseInterpolation": "_offline.inverse",
    "LogUniform": "_model.ranges",
    "Model": "_model.model",
    "Normal": "_model.ranges",
    "Problem": "_problem.problem",
    "Result": "_model.result",
    "Run": "_model.transient",
    "Status": "_model.result",
    "TransientModel": "_model.transient",
    "TransientResult": "_model.result",
    "Uniform": "_model.ranges",
    "build_info": "_model.stored",
    "interpolate_inverse": "_offline.inverse",
    "load": "_model.model",
    "localize": "_offline.localize",
    "pod": "_offline.sampling",
    "project": "_offline.project",
    "reduce": "_offline.reduce",
    "reduce_transient": "_offline.reduce_transient",
    "snapshots": "_offline.sampling",
    "truncate": "_offline.truncate",
    "validate": "analysis._validation",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:  # a visible __getattr__ would hide misspelt names from type checkers

    def __getattr__(name: str) -> Any:
        if name in _SUBPACKAGES:
            return import_module(f"certrom.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'certrom' has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"certrom.{_HOMES[name]}"), name)
        return value
