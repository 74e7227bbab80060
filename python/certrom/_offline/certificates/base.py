"""What every certificate offers, while a model is built and after it is stored."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from certrom._model.choices import Role
from certrom._model.data import Cell
from certrom._model.layout import CertificateInfo, Tensor
from certrom._offline.certificates.directions import Directions
from certrom._offline.projection.tensors import Projection
from certrom._typing import Array, Reals


class Weights(NamedTuple):
    """The coefficients at N points, each (N, Q). The names are those of a model's groups."""

    operator: Array
    load: Array
    output: Array
    columns: Array


class Sums:
    """The matrices of a stored cell at some points."""

    def __init__(self, cell: Cell) -> None:
        self.projection = cell.description["projection"]
        self.tensors = {name: np.ascontiguousarray(t) for name, t in cell.tensors.items()}

    def __call__(self, name: Tensor, *factors: Array) -> Array:
        """(N, rows, columns). Two factors give a coefficient for each of their pairs."""
        weights = factors[0] if len(factors) == 1 else factors[0][:, :, None] * factors[1][:, None]
        return np.tensordot(weights.reshape(len(weights), -1), self.tensors[name], 1)


class Certificate(ABC):
    """The offline half of a certificate of the core: it keeps that one's tensors up to date.

    An instance grows with the spaces of one model. The static methods need only a stored cell,
    and let cells be made of its subspaces.
    """

    #: The spaces that it has of its own, beside those of the projection.
    roles: ClassVar[Sequence[Role]] = ()
    #: The coefficients of the model's group "columns", which only it reads.
    columns: Sequence[str] = ()

    @property
    def sizes(self) -> Mapping[str, int]:
        """The sizes of its own spaces."""
        return {}

    def add(self, vectors: Array, point: Reals | None, limit: int | None) -> int:
        """Learn from snapshots at a point, or from other vectors; return how much it grew."""
        return 0

    @abstractmethod
    def part(self) -> tuple[CertificateInfo, dict[str, Array]]:
        """Its description and its tensors, for the spaces as they now are."""

    @staticmethod
    @abstractmethod
    def metrics(sums: Sums, theta: Array) -> Iterator[tuple[Role, Array]]:
        """For some spaces, Gram matrices (N, k, k) that weigh an error as the bound does."""

    @staticmethod
    def systems(sums: Sums, at: Weights, z: Array) -> Iterator[tuple[Role, Array, Array]]:
        """For each of `roles`, its matrices, and its loads for b and for the outputs' mixes z."""
        return iter(())

    @staticmethod
    def cover_restriction(old: Cell, tensors: dict[str, Array]) -> None:
        """Allow for the rounding of restricting a cell, beyond what `Use.ALLOWANCE` does."""
        return


#: Starts a certificate on a projection. The planner binds whatever else it has established.
StartCertificate: TypeAlias = Callable[[Projection, Directions], Certificate]
