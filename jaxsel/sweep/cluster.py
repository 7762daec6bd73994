"""Carry out batches on a Dask cluster."""

import concurrent.futures
import logging
import os
import pickle
import sys
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import Any, TypeVar

import jax
import joblib

from jaxsel.base.checks import InputError
from jaxsel.base.identity import identity
from jaxsel.runtime.devices import (
    computing_on,
    host_bytes,
    is_on_cpu,
    limited_memory,
    sibling_devices,
)
from jaxsel.search.driver import Progress
from jaxsel.sweep.batches import Reply, Work, run_batch

T = TypeVar("T")
_POLL_SECONDS = 0.05
_CHECK_SECONDS = 1
_CONNECT_SECONDS = 20
_STALL_SECONDS = 60
# Python, JAX and a compilation take up to half of this before any trial is loaded.
_BYTES_PER_WORKER = 2e9
_SHARE_OF_HOST = 0.8
_CACHE_SETTINGS = (
    "jax_compilation_cache_dir",
    "jax_persistent_cache_min_compile_time_secs",
    "jax_persistent_cache_enable_xla_caches",
)
# The `name` of the `ImportError` with which a worker says that it lacks code for a batch.
_MISSING_ON_WORKER = "code on a Dask worker"
_GOES_ON = "finished runs are saved, and the same command goes on from there"


class ClusterError(InputError):
    """A fault of the cluster, after which the sweep can be resumed."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause}; {_GOES_ON}")


class Cluster:
    """Runs batches on the workers of a Dask cluster. Its methods are those of `Threads`."""

    is_local = False

    def __init__(self, client: Any) -> None:
        self._client = client
        self._address = client.scheduler.address
        self._workers: dict[str, dict[str, Any]] = {}
        self._lost: set[str] = set()
        self._memory_limits: set[int] = set()  # kept after the workers are gone
        self._next_check = 0.0
        self._last_running = time.monotonic()
        self._is_waiting = False

    @property
    def notes(self) -> list[str]:
        note = f"Dask lost {len(self._lost)} of its workers, and others took their batches"
        return [note] if self._lost else []

    def n_slots(self) -> int:
        self._check_workers()
        return 2 * max(sum(each["nthreads"] for each in self._workers.values()), 1)

    def n_parallel(self) -> int:
        self._check_workers()
        return max(len(self._workers), 1)

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        import distributed

        future = self._submit(function, *arguments)
        while not self.finished([future]):
            pass
        try:
            return self._result(future)
        except distributed.KilledWorker:
            raise ClusterError(self.deaths("a run")) from None

    def submit(self, work: Work, progress: Progress) -> Any:
        return self._submit(run_batch, work)

    def finished(self, futures: Collection[Any]) -> Collection[Any]:
        self._check_workers()
        if not any(future.done() for future in futures):
            time.sleep(_POLL_SECONDS)
        return [future for future in futures if future.done()]

    def reply_of(self, future: Any) -> Reply:
        import distributed

        try:
            return self._result(future)
        except distributed.KilledWorker:
            return Reply(killed_workers=True)

    def stop(self, futures: Collection[Any]) -> Collection[Any]:
        is_reachable = self._client.status == "running"
        return [future for future in futures if is_reachable and future.status == "finished"]

    def deaths(self, work: str) -> str:
        """Say that workers keep dying on this work, and what to do about it."""
        return f"one Dask worker after another died on {work}, probably {self._short_of_memory()}"

    def _short_of_memory(self) -> str:
        more = "more"
        if self._memory_limits:
            more += f" than the {min(self._memory_limits) / 1e9:.1f} GB that they have"
        return f"for lack of memory: give the workers {more}, or lower --batch"

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        # Pickled here, so that the scheduler needs no jaxsel, and a worker can first check its own.
        work = import_module("cloudpickle").dumps((_within_memory, function, *arguments))
        with self._connection():
            return self._client.submit(_on_a_worker(), identity(), work, pure=False)

    def _result(self, future: Any) -> Any:
        """Return a future's result. An error of the work itself keeps its type and traceback."""
        with self._connection():
            error = future.exception()
            if error is None:
                return future.result()
            traceback = future.traceback()
        if isinstance(error, ImportError) and error.name == _MISSING_ON_WORKER:
            raise ClusterError(str(error))
        raise error.with_traceback(traceback)

    @contextmanager
    def _connection(self) -> Iterator[None]:
        """Report a lost connection to the scheduler inside the block as a `ClusterError`."""
        gone = ClusterError(f"the Dask scheduler at {self._address} is gone")
        if self._client.status != "running":
            raise gone
        try:
            yield
        except (OSError, concurrent.futures.CancelledError):
            raise gone from None
        except Exception:
            if self._client.status != "running":
                raise gone from None
            raise

    def _check_workers(self) -> None:
        """Update the list of workers, and give up if all stay paused, as Dask never would."""
        if (now := time.monotonic()) < self._next_check and self._client.status == "running":
            return
        self._next_check = now + _CHECK_SECONDS
        with self._connection():
            found = self._client.run_on_scheduler(_list_workers())
        self._lost |= self._workers.keys() - found.keys()
        self._memory_limits |= {
            each["memory_limit"] for each in found.values() if each["memory_limit"]
        }
        if not found and not self._is_waiting:
            print(f"Waiting for a worker to join {self._address}", file=sys.stderr)
        self._workers = found
        self._is_waiting = not found
        if not found or not all(each["is_idle_and_paused"] for each in found.values()):
            self._last_running = now
        elif now - self._last_running > _STALL_SECONDS:
            raise ClusterError(f"Dask has paused all its workers {self._short_of_memory()}")


def _list_workers() -> Callable[..., Any]:
    """Return a function for the scheduler that lists its workers.

    A local function travels as code, so the scheduler needs no jaxsel.
    """

    def workers(dask_scheduler: Any) -> dict[str, dict[str, Any]]:
        return {
            address: {
                "nthreads": each.nthreads,
                "memory_limit": each.memory_limit,
                "is_idle_and_paused": each.status.name == "paused" and not each.executing,
            }
            for address, each in dask_scheduler.workers.items()
        }

    return workers


def _on_a_worker() -> Callable[[str, bytes], Any]:
    """Return a function that checks a worker's jaxsel, and then does the pickled work there."""

    def jaxsel_batch(wanted: str, work: bytes) -> Any:
        import distributed

        worker = distributed.get_worker()
        try:
            from jaxsel.base.identity import identity

            own = f"jaxsel {identity()}"
        except ImportError:
            own = "no jaxsel, or an earlier one"
        if own != f"jaxsel {wanted}":
            raise ImportError(
                f"the Dask worker at {worker.address} has {own}, but the sweep has jaxsel "
                f"{wanted}: install that there",
                name=_MISSING_ON_WORKER,
            )
        try:
            function, *arguments = pickle.loads(work)
        except ImportError as error:
            raise ImportError(
                f"the Dask worker at {worker.address} cannot load its work ({error}): install "
                "what is missing there",
                name=_MISSING_ON_WORKER,
            ) from None
        return function(worker, *arguments)

    return jaxsel_batch


def _within_memory(worker: Any, function: Callable[..., T], *arguments: Any) -> T:
    limit = worker.memory_manager.memory_limit or host_bytes()
    with limited_memory(limit / worker.state.nthreads):
        return function(*arguments)


def local_workers(wanted: int) -> tuple[int, int]:
    """Return how many of these workers the memory allows, and the bytes of each."""
    n_bytes = _SHARE_OF_HOST * host_bytes()
    count = max(min(wanted, int(n_bytes // _BYTES_PER_WORKER)), 1)
    return count, int(n_bytes / count)


def connected(address: str, stack: ExitStack, device: str = "auto") -> Any:
    """Return a client that closes with the stack. `device` is what local workers compute on."""
    try:
        import distributed
    except ImportError:
        raise InputError("Dask is not installed; install jaxsel with its `dask` extra") from None
    # It would print a traceback for each fault that `Cluster` reports in a line.
    for logger in map(logging.getLogger, ("distributed", "distributed.client")):
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
    if address == "local":
        address = stack.enter_context(_local_cluster(device)).scheduler_address
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error})") from None
    stack.callback(_close, client)
    return client


def _close(client: Any) -> None:
    with suppress(OSError):
        client.close(timeout=2)


def _own_variables(device: str) -> list[dict[str, str]]:
    """Return the environment variables of each local worker: one per GPU, or else per core."""
    with computing_on(device):
        if is_on_cpu():
            return [{"JAX_PLATFORMS": "cpu"}] * int(joblib.cpu_count())
        n_cards = len(sibling_devices())
    # JAX takes most of the memory of each card that it sees.
    visible = os.environ.get("CUDA_VISIBLE_DEVICES") or ",".join(map(str, range(n_cards)))
    return [{"CUDA_VISIBLE_DEVICES": card.strip()} for card in visible.split(",")[:n_cards]]


def _local_cluster(device: str) -> Any:
    import distributed

    own = _own_variables(device)
    count, n_bytes = local_workers(len(own))
    variables = {"OMP_NUM_THREADS": str(max(joblib.cpu_count() // count, 1))}
    if jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        variables |= {name.upper(): str(getattr(jax.config, name)) for name in _CACHE_SETTINGS}
    on_loopback = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = on_loopback | {
        "nthreads": 1,
        "memory_limit": n_bytes,
        "silence_logs": logging.CRITICAL,
        # A worker keeps nothing that it could spill, so a pause would free no memory.
        "config": {
            f"distributed.worker.memory.{name}": False for name in ("target", "spill", "pause")
        },
    }
    return distributed.SpecCluster(
        scheduler={"cls": distributed.Scheduler, "options": on_loopback | {"port": 0}},
        workers={
            number: {"cls": distributed.Nanny, "options": options | {"env": variables | each}}
            for number, each in enumerate(own[:count])
        },
        silence_logs=logging.CRITICAL,
    )
