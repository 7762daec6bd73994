"""Where batches are carried out: in threads of this process, or on a Dask cluster."""

import concurrent.futures
import logging
import os
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeAlias, TypeVar

import jax
import joblib
from threadpoolctl import threadpool_limits

from jaxsel.search.devices import check_device_name, computing_on
from jaxsel.search.driver import Progress
from jaxsel.sweep.batches import Batch, Reply, carry_out

T = TypeVar("T")
_POLL_SECONDS = 0.25
_CONNECT_SECONDS = 20


class Threads:
    """One more than there are cores, so that none idles while Python prepares or saves a batch."""

    is_local = True

    def __init__(self) -> None:
        self._n_cores = int(joblib.cpu_count())
        self._pool = concurrent.futures.ThreadPoolExecutor(self.n_slots())
        self._stopping = threading.Event()

    def n_slots(self) -> int:
        """How many batches should be under way."""
        return self.n_parallel() + 1

    def n_parallel(self) -> int:
        """How many of them have processors of their own."""
        return self._n_cores

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        return function(*arguments)

    def submit(self, batch: Batch, progress: Progress) -> Any:
        return self._pool.submit(carry_out, batch, progress, self._stopping.is_set)

    def finished(self, futures: Collection[Any]) -> Collection[Any]:
        return concurrent.futures.wait(futures, _POLL_SECONDS, "FIRST_COMPLETED").done

    def reply_of(self, future: Any) -> Reply:
        return future.result()

    def stop(self, futures: Collection[Any]) -> Collection[Any]:
        """End them soon, and return those that still give a reply."""
        self._stopping.set()
        return concurrent.futures.wait(futures).done

    def close(self) -> None:
        self._stopping.set()
        self._pool.shutdown(wait=False, cancel_futures=True)


class Cluster:
    is_local = False

    def __init__(self, client: Any) -> None:
        self._client = client

    def n_slots(self) -> int:
        return 2 * max(sum(self._client.nthreads().values()), 1)

    def n_parallel(self) -> int:
        return max(len(self._client.nthreads()), 1)

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        return self._submit(function, *arguments).result()

    def submit(self, batch: Batch, progress: Progress) -> Any:
        return self._submit(carry_out, batch)

    def finished(self, futures: Collection[Any]) -> Collection[Any]:
        if self._client.status != "running":
            raise ValueError("the Dask scheduler is gone; the same command goes on from here")
        if not any(future.done() for future in futures):
            time.sleep(_POLL_SECONDS / 5)
        return [future for future in futures if future.done()]

    def reply_of(self, future: Any) -> Reply:
        import distributed

        try:
            return future.result()
        except distributed.KilledWorker:  # One worker after another died of it: memory, as a rule.
            return Reply()
        except concurrent.futures.CancelledError:
            raise ValueError("Dask cancelled a batch; the same command goes on from here") from None

    def stop(self, futures: Collection[Any]) -> Collection[Any]:
        return [future for future in futures if future.status == "finished"]

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        # Bound, or Dask would search the arguments for futures, and rebuild their tuples.
        return self._client.submit(_Call(function, arguments), pure=False)


Workers: TypeAlias = Threads | Cluster


class _Call:
    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._function, self._arguments, self.__name__ = function, arguments, function.__name__

    def __call__(self) -> Any:
        return self._function(*self._arguments)


def check_placement(device: str, dask: Any) -> None:
    """On another's cluster, only the workers can tell whether they have a GPU."""
    check_device_name(device)
    if dask is None or dask == "local":
        with computing_on(device):
            pass


@contextmanager
def open_workers(dask: Any) -> Iterator[Workers]:
    """`dask` is `None`, `"local"`, a scheduler's address, or a client, which is left open."""
    with ExitStack() as stack:
        if dask is None:
            # Each thread has a core, and NumPy's own threads would only wait for one.
            stack.enter_context(threadpool_limits(1, "blas"))
            threads = Threads()
            stack.callback(threads.close)
            yield threads
        else:
            yield Cluster(_connected(dask, stack) if isinstance(dask, str) else dask)


def _connected(address: str, stack: ExitStack) -> Any:
    try:
        import distributed
    except ImportError:
        raise ValueError("Dask is not installed; install jaxsel with its `dask` extra") from None
    if address == "local":
        # Otherwise the first worker would take most of a GPU's memory for itself.
        variables = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
        if cache := jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
            variables |= {
                "JAX_COMPILATION_CACHE_DIR": os.fspath(cache),
                "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
            }
        cluster = distributed.LocalCluster(
            n_workers=joblib.cpu_count(),
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            silence_logs=logging.CRITICAL,
            env=variables,
        )
        address = stack.enter_context(cluster).scheduler_address
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address} ({error})") from None
    return stack.enter_context(client)
