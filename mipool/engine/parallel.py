"""Run tasks here or through joblib, and yield their results in order."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, nullcontext
from functools import cache
from typing import Any, TypeVar

import cloudpickle
import numpy as np
from threadpoolctl import ThreadpoolController

from mipool.errors import OptionError

T = TypeVar("T")

_opened: dict[str, Any] = {}


@cache
def _thread_pools() -> ThreadpoolController:
    # Looking for libraries is slow, so it is done once. It runs in a C callback that would swallow
    # a Ctrl-C, so it is kept off the main thread.
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(ThreadpoolController).result()


def one_thread() -> Any:
    """Limit BLAS to one thread: the matrices are small, and sums must not depend on the machine."""
    # Freeing one large, untouched array makes glibc reuse the memory of smaller ones (see
    # M_MMAP_THRESHOLD in mallopt(3)). Otherwise page faults take half of a run's time.
    np.empty(31 << 20, np.uint8)
    return _thread_pools().limit(limits=1)


def in_order(work: Callable[[Any], T], tasks: Sequence[Any], n_jobs: int | None) -> Iterator[T]:
    """Apply `work`, which carries the data, to each task."""
    from joblib import Parallel, delayed, effective_n_jobs
    from joblib.parallel import get_active_backend

    workers = effective_n_jobs(n_jobs)
    if workers == 1 or len(tasks) < 2:
        yield from map(work, tasks)
        return
    try:
        pickled = cloudpickle.dumps(work)
    except Exception as error:
        raise OptionError(
            f"Something that the formula, imputer or function uses cannot be sent to a worker "
            f"({error}). Use n_jobs=1."
        ) from error
    token = uuid.uuid4().hex
    parcel = _send_once(pickled, token)
    # The multiprocessing backend can only return all its results at once.
    streams = getattr(get_active_backend()[0], "supports_return_generator", False)
    # joblib batches quick tasks up to about a second's work, so a progress bar keeps moving.
    pool = Parallel(n_jobs, return_as="generator" if streams else "list", batch_size="auto")
    try:
        results = pool(delayed(_run)(token, parcel, task) for task in tasks)
        with closing(results) if streams else nullcontext():
            yield from results
    finally:
        _opened.pop(token, None)


def _send_once(pickled: bytes, token: str) -> Any:
    """What each batch carries in place of its own copy of the data."""
    from joblib.parallel import get_active_backend

    client = getattr(get_active_backend()[0], "client", None)
    if client is None:
        return np.frombuffer(pickled, np.uint8)  # joblib shares a large array through one file
    # Unlike scattered data, a task's result is rebuilt by Dask if its worker dies.
    return client.submit(bytes, pickled, key=f"mipool-data-{token}")


def _run(token: str, parcel: Any, task: Any) -> Any:
    work = _opened.get(token)
    if work is None:
        _opened.clear()  # a worker keeps one run's data
        work = _opened[token] = cloudpickle.loads(parcel)
    with one_thread():
        return work(task)
