"""Spreading independent chunks of work over every device and core."""

import functools
import os
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np

T = TypeVar("T")

TRACES: Counter[str] = Counter()  # How often each kernel has been traced.


def kernel(*static: str) -> Callable[[Callable[..., Any]], Any]:
    """`jax.jit` with these static arguments, counting its traces."""

    def decorate(function: Callable[..., Any]) -> Any:
        @functools.wraps(function)
        def counted(*arguments: Any, **keywords: Any) -> Any:
            TRACES[function.__name__] += 1
            return function(*arguments, **keywords)

        return jax.jit(counted, static_argnames=static)

    return decorate


def lanes() -> list[Any]:
    """One entry for each worker. A lone CPU device gets one for each core, as XLA runs a loop on one thread."""
    devices = jax.local_devices()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return devices * cores if len(devices) == 1 and devices[0].platform == "cpu" else devices


def spread(work: Callable[[T], Any], chunks: Iterable[T]) -> Iterator[Any]:
    """The result for each chunk, in order, as NumPy arrays. Only a few chunks are in flight at once.

    The caller combines the results in this order, so they do not depend on the number of devices.
    """
    workers = lanes()

    def on_device(chunk: T, device: Any) -> Any:
        with jax.enable_x64(True), jax.default_device(device):
            return jax.tree.map(np.asarray, work(chunk))

    with ThreadPoolExecutor(len(workers)) as pool:
        pending: deque[Future[Any]] = deque()
        for index, chunk in enumerate(chunks):
            pending.append(pool.submit(on_device, chunk, workers[index % len(workers)]))
            if len(pending) > 2 * len(workers):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def padded(rows: np.ndarray, count: int, fill: float | None = None) -> np.ndarray:
    """The rows, filled up to `count` with a value, or else with repeats of themselves."""
    if len(rows) == count:
        return rows
    if fill is None:
        return rows[np.arange(count) % len(rows)]
    return np.concatenate([rows, np.full((count - len(rows), *rows.shape[1:]), fill)])
