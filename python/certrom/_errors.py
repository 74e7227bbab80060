"""The errors and warnings that certrom raises."""

from __future__ import annotations

import contextlib
import os
import sys
import warnings
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from types import FrameType

    from certrom._model.model import Model
    from certrom._model.transient import TransientModel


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

    def __init__(self, message: str, model: Model | TransientModel | None = None) -> None:
        super().__init__(message)
        self.model = model


class InputWarning(UserWarning):
    """An argument is taken as it stands, but may not be, or give, what was meant."""


class ConvergenceWarning(UserWarning):
    """A build stopped before its tolerance was confirmed."""


class CertificationWarning(UserWarning):
    """A model, or some of its results, carries no certified bound."""


class _OnTopic(str):
    """A message that Python's record of shown warnings takes for any other on its topic."""

    topic = ""

    def __eq__(self, other: object) -> bool:
        return self.topic == other.topic if isinstance(other, _OnTopic) else super().__eq__(other)

    def __hash__(self) -> int:
        return hash(self.topic)


def warn(message: str, category: type[Warning], *, topic: str | None = None) -> None:
    """Warn from the first frame outside this package, however deep the call.

    By default Python shows a text once for each line that causes it. With a `topic`, that holds
    even if the figures in the text change, as they do in a sampling loop.
    """
    if topic is not None:
        message = _OnTopic(message)
        message.topic = topic
    inside = os.path.dirname(__file__) + os.sep, contextlib.__file__
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(inside):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
