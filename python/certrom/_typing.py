"""Type aliases shared by the whole package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]  # float64 or complex128
Reals: TypeAlias = NDArray[np.float64]
Sparse: TypeAlias = Any  # a SciPy sparse array; SciPy ships no types
Seed: TypeAlias = int | np.random.Generator | None
