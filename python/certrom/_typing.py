"""Type aliases shared by the whole package."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]  # float64 or complex128
Reals: TypeAlias = NDArray[np.float64]
Sparse: TypeAlias = Any  # a SciPy sparse array; SciPy ships no types
MatrixLike: TypeAlias = ArrayLike | Sparse
#: One array, or pairs of a coefficient and an array.
TermsLike: TypeAlias = MatrixLike | Sequence[tuple[str | complex, MatrixLike]]
Seed: TypeAlias = int | np.random.Generator | None
#: An array (..., d), a mapping of the parameters' names to numbers or arrays, or a data frame.
Points: TypeAlias = ArrayLike | Mapping[str, ArrayLike]


class DaskClient(Protocol):
    def get_executor(self, **options: object) -> Executor: ...


ExecutorLike: TypeAlias = Executor | DaskClient
