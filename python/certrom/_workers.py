"""Runs tasks that share one large object on an executor's workers, and loses none of them."""

from __future__ import annotations

import itertools
import os
import pickle
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import suppress
from typing import Any, Generic, NamedTuple, Self, TypeVar

from certrom._arithmetic import in_default_arithmetic
from certrom._errors import InputError, InputTypeError, warn

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Answer = TypeVar("Answer")

_ATTEMPTS = 4
#: A worker cannot be told that a call has ended, so it keeps the objects of the latest few.
_KEPT = 2
_IN_FLIGHT = 1024

_INTERPRETER = uuid.uuid4().hex
_owned: dict[str, Any] = {}  # by the calls under way in this process; its threads need no copy
_received: dict[str, Any] = {}  # still pickled, until a task needs one


class _Reply(NamedTuple):
    answer: Any = None
    error: Exception | None = None  # raised by the task itself, so another attempt is of no use
    lacking: str | None = None  # the worker, if it does not have the shared object


def _keep(token: str, shared: Any) -> None:
    _received[token] = shared
    for stale in list(_received)[:-_KEPT]:
        _received.pop(stale, None)


def _lacks(token: str) -> bool:
    return token not in _owned and token not in _received


def _work(
    function: Callable[[Any, Any], Any], item: Any, token: str, parcel: bytes | None, serial: int
) -> _Reply:
    """Runs on a worker. The `serial` keeps an executor that caches calls from merging attempts."""
    shared = _owned.get(token, _received.get(token))
    if shared is None:
        if parcel is None:
            return _Reply(lacking=f"{_INTERPRETER}/{os.getpid()}")
        shared = parcel
    if isinstance(shared, bytes):
        shared = pickle.loads(shared)
        _keep(token, shared)
    try:
        return _Reply(in_default_arithmetic(function)(shared, item))
    except Exception as error:
        return _Reply(error=error)


class _Task(NamedTuple):
    item: int
    serial: int


class Workers(Generic[Shared]):
    """Computes ``function(shared, item)`` on an executor, or here if that is None.

    An executor cannot address a worker, so tasks leave without the shared object, and it follows
    when a worker answers that it lacks it. A Dask client can, and sends it to those that do.

    Args:
        argument: What of the user's is in the shared object, and may fail to be pickled.
    """

    def __init__(self, executor: Any, shared: Shared, argument: str = "solver") -> None:
        self._client, self._argument = None, argument
        if hasattr(executor, "scatter") and hasattr(executor, "get_executor"):
            self._client, executor = executor, executor.get_executor(pure=False)
        if isinstance(executor, type) or not (executor is None or hasattr(executor, "submit")):
            raise InputTypeError(
                "executor must be a concurrent.futures.Executor, a Dask client or None, not "
                f"{executor!r:.80}."
            )
        self._executor, self._shared = executor, shared
        self._token = uuid.uuid4().hex
        self._serials = itertools.count()
        self._parcel: bytes | None = None
        self._sent_for: dict[str, int] = {}  # the serial of the latest parcel meant for a worker

    def __enter__(self) -> Self:
        _owned[self._token] = self._shared
        return self

    def __exit__(self, *_: object) -> None:
        del _owned[self._token]
        self._parcel = None

    def map(
        self, function: Callable[[Shared, Item], Answer], items: Sequence[Item]
    ) -> list[Answer]:
        """The answers in order. If tasks raise, the error is that of the first in this order.

        Warns:
            RuntimeWarning: The executor broke, and this process has taken over.
        """
        answers: list[Answer] = []
        for start in range(0, len(items), _IN_FLIGHT):
            batch = items[start : start + _IN_FLIGHT]
            replies = {} if self._executor is None else self._gather(function, batch)
            for index, item in enumerate(batch):
                reply = replies.get(index) or _Reply(function(self._shared, item))
                if reply.error is not None:
                    raise reply.error
                answers.append(reply.answer)
        return answers

    def _gather(
        self, function: Callable[[Shared, Item], Answer], items: Sequence[Item]
    ) -> dict[int, _Reply]:
        """The replies that the executor gave before it finished, broke or met an error."""
        replies: dict[int, _Reply] = {}
        pending: dict[Future[_Reply], _Task] = {}
        losses: Counter[int] = Counter()
        needed = len(items)

        def submit(index: int, lacking: str | None = None) -> None:
            serial = next(self._serials)
            if lacking is not None:
                self._sent_for[lacking] = serial
            future = self._submit(function, items[index], serial, lacking is not None)
            pending[future] = _Task(index, serial)

        try:
            for index in range(len(items)):
                submit(index)
            while any(task.item < needed for task in pending.values()):
                done = wait(pending, return_when=FIRST_COMPLETED).done
                for future in sorted(done, key=lambda each: pending[each].serial):
                    task = pending.pop(future)
                    reply = self._reply(future, task, losses)
                    if reply is None:
                        submit(task.item)
                    elif reply.lacking is not None:
                        is_coming = task.serial < self._sent_for.get(reply.lacking, -1)
                        submit(task.item, None if is_coming else reply.lacking)
                    else:
                        replies[task.item] = reply
                        needed = needed if reply.error is None else min(needed, task.item)
        except BrokenExecutor as error:
            self._executor = None
            warn(
                f"The executor broke down ({error}). Nothing is lost, but the rest of the work "
                "is done in this process.",
                RuntimeWarning,
            )
        finally:
            for future in pending:
                future.cancel()
        return replies

    def _reply(self, future: Future[_Reply], task: _Task, losses: Counter[int]) -> _Reply | None:
        """None if the task was lost, and deserves another attempt."""
        try:
            return future.result()
        except BrokenExecutor:
            raise
        except (Exception, CancelledError) as error:
            losses[task.item] += 1
            if losses[task.item] >= _ATTEMPTS:
                raise BrokenExecutor(f"it lost a task {_ATTEMPTS} times: {error!r:.200}") from error
        return None

    def _submit(self, function: Any, item: Any, serial: int, is_asked: bool) -> Future[_Reply]:
        try:
            parcel = self._packed() if is_asked else None
            if parcel is not None and self._client is not None:
                self._deliver(parcel)
                parcel = None
            future: Future[_Reply] = self._executor.submit(
                _work, function, item, self._token, parcel, serial
            )
        except BrokenExecutor:
            raise
        except RuntimeError as error:
            raise InputError(f"executor takes no task: {error}. Pass one that is open.") from None
        return future

    def _packed(self) -> bytes:
        if self._parcel is None:
            try:
                self._parcel = pickle.dumps(self._shared, pickle.HIGHEST_PROTOCOL)
            except (pickle.PicklingError, AttributeError, TypeError) as error:
                raise InputTypeError(
                    f"{self._argument} cannot be sent to the executor's workers: {error}. Define "
                    "it at the top level of a module, or use a pool of threads."
                ) from None
        return self._parcel

    def _deliver(self, parcel: bytes) -> None:
        """Send it past Dask's scheduler, which favours the holders of data, and may drop copies."""
        assert self._client is not None
        with suppress(OSError):  # a worker that has died will ask again, if it comes back
            answers = self._client.run(_lacks, self._token, on_error="ignore")
            if lacking := [worker for worker, lacks in answers.items() if lacks]:
                self._client.run(_keep, self._token, parcel, workers=lacking, on_error="ignore")
