"""A clock for tests of limits on time, which does not depend on the machine."""

import time

from certrom._problem.backends import cholmod, rslab, superlu

#: Every factorisation passes through one of these.
FACTORIZERS = [(superlu, "splu"), (cholmod.Cholmod, "definite"), (rslab.Rslab, "_factorize")]


class FakeClock:
    """A second passes at each sparse factorisation, and at no other time."""

    def __init__(self, monkeypatch):
        self.now = 0.0
        monkeypatch.setattr(time, "monotonic", lambda: self.now)
        for owner, name in FACTORIZERS:
            monkeypatch.setattr(owner, name, self._slowed(getattr(owner, name)))

    def _slowed(self, function):
        def slow(*arguments, **options):
            self.now += 1
            return function(*arguments, **options)

        return slow
