"""The errors and warnings that certrom raises."""

from __future__ import annotations

import os
import sys
import warnings
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from types import FrameType

    from certrom._model.model import Model


class CertromError(Exception):
    """The base of every error that certrom raises."""


class InputError(CertromError, ValueError):
    """An argument has a value that cannot be used."""


class InputTypeError(CertromError, TypeError):
    """An argument is of the wrong kind."""


class FileFormatError(CertromError, ValueError):
    """A file is damaged, ambiguous, or not in a format that certrom reads."""


class MissingDependencyError(CertromError, ImportError):
    """An optional package is needed and is not installed."""


class SolveError(CertromError, ArithmeticError):
    """The full system cannot be solved at a point."""


class BuildError(CertromError, RuntimeError):
    """A build cannot go on. ``model`` holds the work done so far, if there is any."""

    def __init__(self, message: str, model: Model | None = None) -> None:
        super().__init__(message)
        self.model = model


class ConvergenceWarning(UserWarning):
    """A build stopped before its tolerance was confirmed."""


class CertificationWarning(UserWarning):
    """A model, or some of its results, carries no certified bound."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn from the first frame outside this package, however deep the call."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
