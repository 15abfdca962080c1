"""Slow work waits for threads of its own, so that it never takes the threads that the board needs."""

from collections.abc import Callable
from typing import Literal, TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import Request

T = TypeVar("T")
Pool = Literal["logins", "releases", "uploads", "downloads", "comparisons"]
_THREADS_IN_A_POOL = 2


async def run(request: Request, pool: Pool, work: Callable[[], T]) -> T:
    limiters: dict[Pool, CapacityLimiter] = request.app.state.thread_pools
    limiter = limiters.setdefault(pool, CapacityLimiter(_THREADS_IN_A_POOL))
    return await to_thread.run_sync(work, limiter=limiter)
