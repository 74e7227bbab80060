"""What steady and transient models have in common."""

from __future__ import annotations

import numbers
import os
from collections.abc import Mapping
from typing import Any, TypeAlias

import certrom
from certrom import _core
from certrom._errors import InputError, InputTypeError
from certrom._model import archive
from certrom._model.choices import Guarantee
from certrom._model.data import Json, ModelData
from certrom._model.history import History
from certrom._model.parameters import ParameterSpace
from certrom._model.ranges import Range
from certrom._model.words import Rows, as_html, as_text
from certrom._typing import Reals

Core: TypeAlias = _core.Model | _core.TransientModel


class StoredModel:
    """Immutable, picklable, and safe to use from many threads."""

    __slots__ = ("__weakref__", "_core", "_data", "_history", "_space")

    _core: Core
    _data: ModelData
    _history: History
    _space: ParameterSpace

    def __init__(self, data: ModelData, core: Core) -> None:
        fields = {
            "_core": core,
            "_data": data,
            "_history": History.from_json(data.description["history"]),
            "_space": data.space,
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to one file, which is either replaced whole or left as it was."""
        archive.write_archive(path, *self._contents())

    @property
    def guarantee(self) -> Guarantee:
        """Which kind of bound it gives; "conditional" means on your own stability bound."""
        return self._data.description["guarantee"]

    @property
    def explanation(self) -> str:
        """Which bound the model gives, why, and on what conditions."""
        return self._data.description["explanation"]

    @property
    def parameters(self) -> Mapping[str, Range]:
        """The range of each parameter, in the order of the columns of points."""
        return self._space.ranges

    @property
    def output_names(self) -> tuple[str, ...]:
        """The names of the l outputs."""
        return tuple(self._data.description["output_names"])

    @property
    def input_names(self) -> tuple[str, ...]:
        """The names of the m loads; empty if the problem has one load, and no axis for it."""
        return tuple(self._data.description.get("input_names", ()))

    @property
    def size(self) -> int:
        """The order of the largest matrix that is factorised online; in time, the states."""
        return self._core.size

    @property
    def history(self) -> History:
        """How the build went."""
        return self._history

    def _contents(self) -> tuple[Json, dict[str, Reals]]:
        """What a file holds."""
        return self._data.flatten()

    def _summary(self, *, evaluates: bool = True) -> Rows:
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, ...]:
        from certrom._model.model import _from_bytes  # stored pickles name it there

        return _from_bytes, (archive.to_bytes(*self._contents()),)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A {type(self).__name__} is immutable.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __repr__(self) -> str:
        return as_text(type(self).__name__, self._summary())

    def _repr_html_(self) -> str:
        return as_html(type(self).__name__, self._summary())


def build_info() -> dict[str, Any]:
    """Describe this installation.

    Returns:
        "version"; "isa", the kernels that a model made now would use, which the environment
        variable ``CERTROM_ISA`` can force; "available_isas"; and "format", that of saved models.
    """
    try:
        isa = _core.current_isa()
    except ValueError as error:
        raise InputError(str(error)) from None
    return {
        "version": certrom.__version__,
        "isa": isa,
        "available_isas": _core.available_isas(),
        "format": _core.FORMAT,
    }


def thread_count(threads: object) -> int:
    if isinstance(threads, bool) or not isinstance(threads, numbers.Integral):
        raise InputTypeError(f"threads must be an integer or None, not {threads!r:.80}.")
    if int(threads) < 1:
        raise InputError(f"threads is {threads}, but must be at least 1, or None for all cores.")
    return min(int(threads), 1024)
