"""Shared fixtures. With --solver NAME, "auto" takes that back end for every matrix of any size."""

import signal

import pytest

from certrom._problem.solvers import Direct


def pytest_addoption(parser):
    parser.addoption("--solver", default="auto", help="the back end that 'auto' stands for")


@pytest.fixture
def ctrl_c():
    """A shell's background job starts with SIGINT ignored."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.fixture(autouse=True, scope="session")
def _solver_of_the_run(request):
    with pytest.MonkeyPatch.context() as patch:
        if (name := request.config.getoption("--solver")) != "auto":
            Direct(name)  # raises if it is not installed
            patch.setattr(Direct, "choice", lambda self, _: self.name.replace("auto", name))
        yield
