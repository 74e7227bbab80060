"""A reduced model as data: a description and named tensors, as the core and the file hold them."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from certrom import _core
from certrom._model.choices import GENERAL_KINDS
from certrom._model.layout import FEATURES, CellInfo, ModelInfo, Shared, Tensor
from certrom._model.parameters import ParameterSpace
from certrom._typing import Array, Reals

Json = dict[str, Any]


@dataclass(frozen=True)
class Cell:
    """The projection and the certificate for one part of the ranges.

    A tensor with three axes holds the terms of a matrix, and may be complex.
    """

    description: CellInfo
    tensors: Mapping[str, Array]

    @property
    def sizes(self) -> dict[str, int]:
        return dict(self.description["sizes"])

    @property
    def loads(self) -> int:
        return int(self.tensors[Tensor.OFFSET].shape[2])


@dataclass(frozen=True)
class ModelData:
    """What the cells share, the cells, and the cuts that assign a point to one of them.

    A cut is [parameter, threshold, below, above]: a child is a later cut, or -1 - i for cell i.
    A transient model has no cells.
    """

    description: ModelInfo
    tensors: Mapping[str, Reals]
    cells: tuple[Cell, ...] = ()
    cuts: list[list[float]] = field(default_factory=list)

    @property
    def space(self) -> ParameterSpace:
        return ParameterSpace.from_json(self.description["parameters"])

    def flatten(self) -> tuple[Json, dict[str, Reals]]:
        """One description and one set of real tensors."""
        tensors = dict(self.tensors)
        for index, cell in enumerate(self.cells):
            tensors |= {f"cell{index}/{name}": as_real(t) for name, t in cell.tensors.items()}
        description = {
            **self.description,
            "format": _core.FORMAT,
            "features": self._features(),
            "cuts": self.cuts,
            "cells": [cell.description for cell in self.cells],
        }
        return description, tensors

    @classmethod
    def from_flat(cls, description: Json, tensors: Mapping[str, Reals]) -> ModelData:
        cells = description["cells"]
        parts: dict[str, dict[str, Array]] = {f"cell{i}": {} for i in range(len(cells))}
        shared = {}
        for name, tensor in tensors.items():
            head, _, rest = name.partition("/")
            if head in parts:
                parts[head][rest] = as_complex(tensor) if tensor.ndim == 4 else tensor
            else:
                shared[name] = tensor
        info = cast(ModelInfo, description)  # the core checks it, when it is compiled
        return cls(info, shared, tuple(map(Cell, cells, parts.values())), description["cuts"])

    def compile(self, isa: str = "") -> _core.Model:
        """The core's model, on the named kernels or the default ones."""
        return _core.Model(*self.for_the_core(), isa)

    def for_the_core(self) -> tuple[str, dict[str, Reals]]:
        description, tensors = self.flatten()
        description.pop("history", None)
        return json.dumps(description, allow_nan=False), tensors

    def locate(self, points: Reals) -> Array:
        """The cell of each point of (N, d)."""
        nodes = np.full(len(points), 0 if self.cuts else -1)
        for index, (parameter, threshold, below, above) in enumerate(self.cuts):
            here = nodes == index
            nodes[here] = np.where(points[here, int(parameter)] >= threshold, above, below)
        return np.asarray(-1 - nodes)

    def _features(self) -> list[str]:
        """What a reader must know, beyond the format, to evaluate this model."""
        has_stability = any(name.startswith(Shared.STABILITY) for name in self.tensors)
        needs = {
            "cells": len(self.cells) > 1,
            "complex": self.description["coefficients"]["complex"],
            "fit": any(name.startswith(Shared.FIT) for name in self.tensors),
            "inverse": any(name.startswith(Shared.INVERSE) for name in self.tensors),
            "stability": has_stability,
            "definite": has_stability and self.description["coefficients"]["groups"]["stability"],
            "inside": not self.description.get("bounded_outside", True),
            "loads": "input_names" in self.description,
            "multipliers": "multipliers" in self.description,
            "normal": any(each["scale"] == "normal" for each in self.description["parameters"]),
            "per-output": self.description["history"].get("per_output"),
            "shown": any(name.startswith(Shared.SHOWN) for name in self.tensors),
            "transient": "transient" in self.description,
        }
        features = {name for name, needed in needs.items() if needed}
        for cell in self.cells:
            features.add(cell.description["certificate"]["kind"])
            if cell.description["certificate"].get("collocated"):
                features.add("collocated")
            if cell.description["projection"]["kind"] in GENERAL_KINDS:
                features.add("general")
            features |= {feature for name, feature in FEATURES.items() if name in cell.tensors}
        return sorted(features)


def as_real(tensor: Array) -> Reals:
    """A contiguous real tensor; a complex one gains a last axis of 2."""
    if not np.iscomplexobj(tensor):
        return np.ascontiguousarray(tensor, np.float64)
    flat = np.ascontiguousarray(tensor, np.complex128).reshape(-1)
    return flat.view(np.float64).reshape(*tensor.shape, 2)


def as_complex(tensor: Reals) -> Array:
    """Invert `as_real` for a tensor that was complex."""
    return np.ascontiguousarray(tensor).reshape(-1).view(np.complex128).reshape(tensor.shape[:-1])
