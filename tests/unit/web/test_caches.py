import asyncio
import threading
import time
from types import SimpleNamespace

import pytest

from meshtune.web.caches import CORE_SHARE, CpuBudgetCache, LastResultCache


@pytest.fixture
def costing(monkeypatch):
    """Makes a cache whose results are 1, 2, 3 and so on, and take the given CPU times."""
    state = SimpleNamespace(now_s=0.0, spent_s=0.0, threads=[])
    monkeypatch.setattr(time, "thread_time", lambda: state.spent_s)

    def make(*costs_s):
        def work():
            state.spent_s += costs_s[len(state.threads)]
            state.threads.append(threading.current_thread())
            return len(state.threads)

        return CpuBudgetCache(lambda: work, lambda: state.now_s, keep_s=0.5), state

    return make


async def test_costly_work_is_kept_in_proportion_and_shared_by_all_readers(costing):
    cache, state = costing(1.0, 1.0, 1.0, 1.0)
    for result in 1, 2, 3:
        state.now_s += 1
        assert await asyncio.gather(*(cache.get() for _ in range(20))) == [result] * 20
    state.now_s += 1 / CORE_SHARE - 0.1
    assert await cache.get() == 3
    state.now_s += 0.2
    assert await cache.get() == 4
    assert threading.current_thread() not in state.threads


async def test_compiling_the_model_does_not_freeze_the_console(costing):
    cache, state = costing(10.0, 5.0, 0.01, 0.01, 10.0, 0.01)
    for result in range(1, 7):
        state.now_s += 1
        assert await cache.get() == result


async def test_a_failure_is_not_kept():
    divisors = [1, 0]
    cache = CpuBudgetCache(lambda: lambda: 1 / divisors.pop(), lambda: 0.0)
    with pytest.raises(ZeroDivisionError):
        await cache.get()
    assert await cache.get() == 1


async def test_work_is_done_once_for_each_source():
    seen, first, second = [], {1}, {2}
    once = LastResultCache(lambda source: seen.append(source) or len(seen))
    assert [await once.of(source) for source in (first, first, second, second)] == [1, 1, 2, 2]
