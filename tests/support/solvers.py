"""Solvers that count, or fail."""

from certrom._problem.solvers import Splu


class CountingSolver:
    """SuperLU, which raises `failure` at its `fail_at`-th factorisation."""

    def __init__(self, fail_at=None, failure=KeyboardInterrupt):
        self.count, self.fail_at, self.failure = 0, fail_at, failure

    def factorize(self, A):
        self.count += 1
        if self.count == self.fail_at:
            raise self.failure
        return Splu().factorize(A)
