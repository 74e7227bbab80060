"""What every certificate offers, while a model is built and after it is stored."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import ClassVar, NamedTuple, Protocol, TypeAlias

import numpy as np

from certrom._model.choices import Role
from certrom._model.data import Cell
from certrom._model.layout import CertificateInfo
from certrom._offline.certificates.directions import Directions
from certrom._offline.certificates.stored import Sums, Weighing, Weights
from certrom._offline.projection.tensors import Projection
from certrom._typing import Array, Reals

#: Combinations of the loads, and of the output directions, as columns; perhaps for each point.
Mixes: TypeAlias = tuple[Array, Array]
#: At N points, weights (N, l) of the outputs if each has a tolerance, and (N, m) of the loads.
Scales: TypeAlias = tuple[Reals | None, Reals]


class Slopes(NamedTuple):
    """A loss and, for each space, what tells how to lower it.

    Attributes:
        gradients: By the entries of the bases.
        uses: The second moments of the coefficients in the bases, weighted as the loss is.
        metrics: Gram matrices of the large spaces that weigh an error as the loss does.
    """

    value: float
    gradients: Sequence[Reals]
    uses: Sequence[Reals]
    metrics: Sequence[Reals]


class Loss(Protocol):
    """The bounds of a cell at some points, as a smooth function of bases of two subspaces.

    Attributes:
        names: Of the two spaces.
        prices: What one more vector costs in each, relative to the other.
    """

    names: tuple[str, str]
    prices: tuple[float, float]

    def bounds(self, bases: Sequence[Reals]) -> Reals:
        """Nearly a multiple of the true ones."""

    def __call__(self, bases: Sequence[Reals], scales: Reals, power: float) -> Slopes:
        """The logarithm of a power mean of the scaled bounds."""


class Certificate(ABC):
    """The offline half of a certificate of the core: it keeps that one's tensors up to date.

    An instance grows with the spaces of one model. The static methods need only a stored cell,
    and let cells be made of its subspaces.
    """

    #: The spaces that it has of its own, beside those of the projection.
    roles: ClassVar[Sequence[Role]] = ()
    #: The columns of `own_duals`.
    own_width: ClassVar[int] = 0
    #: Whether `lets_off` can mark any point.
    has_blind_spots: ClassVar[bool] = False
    #: The coefficients of the model's group "columns", which only it reads.
    columns: Sequence[str] = ()

    @property
    def sizes(self) -> Mapping[str, int]:
        """The sizes of its own spaces."""
        return {}

    def add(self, vectors: Array, point: Reals | None, limit: int | None) -> int:
        """Learn from snapshots at a point, or from other vectors; return how much it grew."""
        return 0

    def own_functionals(self, cell: Cell, at: Weights) -> Array | None:
        """Columns beside the outputs whose dual solutions one of its cells lacks at one point."""
        return None

    @abstractmethod
    def part(self) -> tuple[CertificateInfo, dict[str, Array]]:
        """Its description and its tensors, for the spaces as they now are."""

    @staticmethod
    @abstractmethod
    def metrics(sums: Sums, at: Weights) -> Iterator[tuple[Role, Array]]:
        """For some spaces, Gram matrices (N, k, k) that weigh an error as the bound does."""

    @staticmethod
    def solutions(sums: Sums, at: Weights, mixes: Mixes) -> Iterator[tuple[Role, Array]]:
        """For each of `roles`, its solutions for some mixes of the loads and of its directions."""
        return iter(())

    @staticmethod
    def own_duals(sums: Sums, at: Weights, rng: np.random.Generator) -> Array:
        """(N, k, j): random mixes of the other dual solutions that it needs, to about a digit."""
        raise NotImplementedError

    @staticmethod
    def lets_off(cell: Cell, at: Weights, has_laws: bool) -> Array:
        """Marks the rare points, beyond any space's reach, that need not meet a tolerance."""
        return np.zeros(len(at.operator), bool)

    @staticmethod
    def directions(cell: Cell) -> Array | None:
        """The mixes of the outputs that it solves for, if not the outputs themselves."""
        return None

    @staticmethod
    def unreachable(cell: Cell, at: Weights) -> float:
        """At one point, the part of the dual factor that no solve for `directions` lowers."""
        return 0.0

    @staticmethod
    def with_few_directions(cell: Cell, weighing: Weighing, points: Reals) -> Cell:
        """A growing model's cell, with solves for fewer output directions if that pays."""
        return cell

    @staticmethod
    def variants(cell: Cell, weighing: Weighing, points: Reals, size: int) -> Iterator[Cell]:
        """Forms of a cell whose subspaces of about `size` may serve some points, cheapest first."""
        return iter(())

    @staticmethod
    def loss(cell: Cell, weighing: Weighing) -> Callable[[Reals, Scales], Loss] | None:
        """What gives the loss of a cell at some points, if its subspaces can be tuned."""
        return None

    @staticmethod
    def cover_restriction(old: Cell, tensors: dict[str, Array]) -> None:
        """Allow for the rounding of restricting a cell, beyond what `Use.ALLOWANCE` does."""
        return


#: Starts a certificate on a projection. The planner binds whatever else it has established.
StartCertificate: TypeAlias = Callable[[Projection, Directions], Certificate]
