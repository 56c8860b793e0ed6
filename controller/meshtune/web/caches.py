"""Caches that limit the CPU time which HTTP clients can cost the controller, however many there are."""

import asyncio
import math
import time
import weakref
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

Source = TypeVar("Source")
Result = TypeVar("Result")

CORE_SHARE = 0.04
# The least of these costs counts. The first results after an install include compiling the model, and would
# otherwise be kept for minutes.
_COSTS_KEPT = 3


class CpuBudgetCache(Generic[Result]):
    """Keeps a result for so long that making it again takes at most CORE_SHARE of a core.

    `prepare` runs on the event loop, where it may read the controller. It returns the rest of the work,
    which runs in a thread and may not.
    """

    def __init__(
        self, prepare: Callable[[], Callable[[], Result]], clock: Callable[[], float], keep_s: float = 0.0
    ) -> None:
        self._prepare = prepare
        self._clock = clock
        self._keep_s = keep_s
        self._lock = asyncio.Lock()
        self._result: Result | None = None
        self._costs_s = deque([0.0], maxlen=_COSTS_KEPT)
        self._stale_at_s = -math.inf

    def expire(self) -> None:
        self._stale_at_s = -math.inf

    async def get(self) -> Result:
        async with self._lock:
            if self._result is None or self._clock() >= self._stale_at_s:
                work, preparing_s = _timed(self._prepare)
                result, working_s = await asyncio.to_thread(_timed, work)
                self._result = result
                self._costs_s.append(preparing_s + working_s)
                self._stale_at_s = self._clock() + max(self._keep_s, min(self._costs_s) / CORE_SHARE)
            return self._result


class LastResultCache(Generic[Source, Result]):
    """Computes a result from an immutable source in a thread, and keeps it until the source changes."""

    def __init__(self, work: Callable[[Source], Result]) -> None:
        self._work = work
        self._lock = asyncio.Lock()
        self._kept: tuple[weakref.ref[Source], Result] | None = None

    async def of(self, source: Source) -> Result:
        async with self._lock:
            if self._kept is None or self._kept[0]() is not source:
                self._kept = weakref.ref(source), await asyncio.to_thread(self._work, source)
            return self._kept[1]


def _timed(work: Callable[[], Result]) -> tuple[Result, float]:
    began_s = time.thread_time()
    return work(), time.thread_time() - began_s
