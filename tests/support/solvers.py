"""The back ends, and solvers that count or fail."""

import pytest

from certrom._problem.backends import cholmod, rslab
from certrom._problem.solvers import Direct

needs_cholmod = pytest.mark.skipif(not cholmod.module(), reason="scikit-sparse is not installed")
needs_rslab = pytest.mark.skipif(not rslab.module(), reason="rslab is not installed")
DIRECT = [
    "splu",
    pytest.param("cholmod", marks=needs_cholmod),
    pytest.param("rslab", marks=needs_rslab),
]


class CountingSolver:
    """SuperLU, which raises `failure` at its `fail_at`-th factorisation."""

    def __init__(self, fail_at=None, failure=KeyboardInterrupt):
        self.count, self.fail_at, self.failure = 0, fail_at, failure

    def factorize(self, A):
        self.count += 1
        if self.count == self.fail_at:
            raise self.failure
        return Direct("splu").factorize(A)
