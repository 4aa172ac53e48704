"""Share out work among threads, so that every core and every local device has some."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from itertools import cycle
from threading import Lock
from typing import TypeVar

import jax
from threadpoolctl import ThreadpoolController

from jaxcopula import hardware

Item = TypeVar("Item")
Result = TypeVar("Result")

_PLACE: ContextVar[int | None] = ContextVar("place", default=None)  # that of a worker's item


def count() -> int:
    """How many items `spread` works on at once."""
    return max(hardware.cores(), len(hardware.devices()))


def device() -> jax.Device:
    """The one for the item in hand."""
    devices = hardware.devices()
    return devices[(_PLACE.get() or 0) % len(devices)]


def in_worker() -> bool:
    return _PLACE.get() is not None


def spread(
    function: Callable[[Item], Result], items: Iterable[Item], workers: int | None = None
) -> Generator[Result, None, None]:
    """`map` on threads. Only a few items are under way at once, and within one of them it is a plain `map`."""
    if in_worker():
        yield from map(function, items)
        return

    def work(place: int, item: Item) -> Result:
        _PLACE.set(place)
        return function(item)

    workers = workers or count()
    waiting: deque[Future[Result]] = deque()
    with BLAS.on_one_thread():
        pool = ThreadPoolExecutor(workers)
        try:
            for place, item in zip(cycle(range(workers)), items):
                waiting.append(pool.submit(copy_context().run, work, place, item))
                if len(waiting) > 2 * workers:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


class _Blas:
    """While the cores are busy, its own threads make it several times slower. Its limit is the whole process's."""

    def __init__(self) -> None:
        self._lock, self._users, self._limit = Lock(), 0, ExitStack()

    @contextmanager
    def on_one_thread(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limit.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.close()


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


BLAS = _Blas()
