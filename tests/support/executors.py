"""Workers that share no memory, and a check that they changed nothing."""

import pickle
from concurrent.futures import Executor, Future

import numpy as np
import pytest

from certrom import _workers


class Remote(Executor):
    """Workers that share nothing with the caller and take turns. Some tasks are lost."""

    def __init__(self, workers=3, lost=()):
        self.memories, self.lost = [{} for _ in range(workers)], lost
        self.tasks = self.parcels = self.largest_reply = 0

    def submit(self, function, *arguments):
        future, worker = Future(), self.tasks % len(self.memories)
        self.tasks += 1
        self.parcels += any(isinstance(each, bytes) for each in arguments)
        if self.tasks in self.lost:
            self.memories[worker].clear()
            future.set_exception(ConnectionError("the worker is gone"))
            return future
        own = {"_owned": {}, "_received": self.memories[worker], "_INTERPRETER": str(worker)}
        with pytest.MonkeyPatch.context() as patch:
            for name, value in own.items():
                patch.setattr(_workers, name, value)
            reply = pickle.dumps(function(*pickle.loads(pickle.dumps(arguments))))
        self.largest_reply = max(self.largest_reply, len(reply))
        future.set_result(pickle.loads(reply))
        return future


def assert_same(model, other):
    points = np.array([step.point for step in model.history.steps]) * 1.01
    assert [s.point for s in model.history.steps] == [s.point for s in other.history.steps]
    assert (model.sizes, model.cells) == (other.sizes, other.cells)
    np.testing.assert_array_equal(model.evaluate(points).bounds, other.evaluate(points).bounds)
