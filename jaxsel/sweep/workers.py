"""Run batches in threads of this process, or on a Dask cluster."""

import concurrent.futures
import os
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any, TypeAlias, TypeVar

import joblib
from threadpoolctl import threadpool_limits

from jaxsel.runtime.devices import check_device_name, computing_on
from jaxsel.search.driver import Progress
from jaxsel.sweep.batches import Reply, Work, run_batch
from jaxsel.sweep.cluster import Cluster, connected

T = TypeVar("T")
_POLL_SECONDS = 0.25
_PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"


class Threads:
    """Runs batches in threads of this process.

    There is one more thread than cores, so that no core idles while Python prepares or saves a
    batch.
    """

    is_local = True

    def __init__(self) -> None:
        self.notes: list[str] = []
        self._n_cores = int(joblib.cpu_count())
        self._pool = concurrent.futures.ThreadPoolExecutor(self.n_slots())
        self._stopping = threading.Event()

    def n_slots(self) -> int:
        """Return how many batches should be under way."""
        return self.n_parallel() + 1

    def n_parallel(self) -> int:
        """Return how many batches can have processors of their own."""
        return self._n_cores

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        return function(*arguments)

    def submit(self, work: Work, progress: Progress) -> Any:
        return self._pool.submit(run_batch, work, progress, self._stopping.is_set)

    def finished(self, futures: Collection[Any]) -> Collection[Any]:
        return concurrent.futures.wait(futures, _POLL_SECONDS, "FIRST_COMPLETED").done

    def reply_of(self, future: Any) -> Reply:
        return future.result()

    def stop(self, futures: Collection[Any]) -> Collection[Any]:
        """Ask the batches to end soon, and return the futures that still give a reply."""
        self._stopping.set()
        return concurrent.futures.wait(futures).done

    def close(self) -> None:
        self._stopping.set()
        self._pool.shutdown(wait=False, cancel_futures=True)


Workers: TypeAlias = Threads | Cluster


def check_placement(device: str, dask: Any) -> None:
    """Refuse a device that is unknown, or that is missing where this machine will compute.

    On a remote cluster, only the workers can tell whether they have a GPU.
    """
    check_device_name(device)
    if dask is None or dask == "local":
        with _without_preallocation() if dask else nullcontext(), computing_on(device):
            pass


@contextmanager
def _without_preallocation() -> Iterator[None]:
    """Keep JAX from reserving the GPU memory that workers need, if it starts in this block."""
    is_set = _PREALLOCATE in os.environ
    os.environ.setdefault(_PREALLOCATE, "false")
    try:
        yield
    finally:
        if not is_set:
            del os.environ[_PREALLOCATE]


@contextmanager
def open_workers(dask: Any, device: str = "auto") -> Iterator[Workers]:
    """Yield the workers that will run the batches.

    `dask` is `None` for threads, `"local"`, a scheduler's address, or a client, which is left open.
    """
    with ExitStack() as stack:
        if dask is None:
            # Each thread has a core, and NumPy's own threads would only wait for one.
            stack.enter_context(threadpool_limits(1, "blas"))
            threads = Threads()
            stack.callback(threads.close)
            yield threads
        else:
            yield Cluster(connected(dask, stack, device) if isinstance(dask, str) else dask)
