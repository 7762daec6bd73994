"""Sweeps on a scheduler and workers that are processes of their own, each in its own folder."""

import json
import logging
import os
import shutil
import signal
import subprocess
import sys
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from importlib import import_module

import distributed
import pytest

from jaxsel.sweep import cluster as clusters
from tests.helpers import ROOT, wait_for
from tests.sweep.helpers import N_RUNS, as_file, assert_same, keys_in, sweep

_ON_LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


class Processes:
    def __init__(self, folder, environment):
        self.folder, self.environment, self.started = folder, environment, []
        file = folder / "scheduler.json"
        self.scheduler = self.start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def start(self, *arguments, **variables):
        own = self.folder / f"process{len(self.started)}"
        own.mkdir()
        command = [sys.executable, "-m", "dask", *map(str, arguments), *_ON_LOOPBACK]
        with (own / "log").open("w") as log:
            environment = os.environ | self.environment | variables
            options = {"cwd": own, "env": environment, "stderr": log, "process_group": 0}
            self.started.append(subprocess.Popen(command, **options))
        return self.started[-1]

    def worker(self, *options, **variables):
        options = options or ["--no-nanny"]
        return self.start("worker", self.address, "--nthreads", 1, *options, **variables)


@pytest.fixture
def processes(tmp_path, cache):
    running = Processes(tmp_path, cache)
    yield running
    for process in reversed(running.started):
        # With its children, and without Dask's own shutdown, which may wait for good.
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def saved_batches(folder):
    return len(list(folder.glob("runs/*.json.gz")))


@pytest.mark.slow
def test_a_worker_is_killed_and_another_joins_late(processes, study, unbroken, tmp_path):
    first, out = processes.worker(), tmp_path / "out"
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(sweep, study, out, dask=processes.address, checkpoint_seconds=0)
        wait_for(lambda: running.done() or saved_batches(out))
        first.kill()
        assert not running.done(), running.result()
        processes.worker()
        assert_same(running.result(), unbroken)
    assert "Dask lost 1 of its workers, and others took their batches" in running.result().notes
    with distributed.Client(processes.address) as client:
        more = study | {"subjects": "A", "seeds": [0, 1]}
        assert sweep(more, out, dask=client).n_reused == 9
        assert client.status == "running"


@pytest.mark.slow
def test_a_lost_scheduler_ends_in_one_line_and_loses_no_run(
    processes, cli, study, unbroken, tmp_path
):
    processes.worker()
    out, file = tmp_path / "out", as_file(tmp_path / "s.toml", study)
    with ThreadPoolExecutor(1) as thread:
        thread.submit(lambda: (wait_for(lambda: saved_batches(out)), processes.scheduler.kill()))
        status, _, errors = cli("sweep", file, "-o", out, "--dask", processes.address)
    assert status == 1
    assert f"scheduler at {processes.address} is gone" in errors.splitlines()[-1]
    assert "Traceback" not in errors
    n_saved, resumed = len(keys_in(*out.glob("runs/*.gz"))), sweep(study, out)
    assert 0 < n_saved == resumed.n_reused < N_RUNS
    assert_same(resumed, unbroken)


@pytest.fixture
def in_process():
    """A cluster whose scheduler and worker are threads of this process."""
    on_loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, processes=False, **on_loopback) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield clusters.Cluster(client)


@pytest.mark.parametrize("kind", [OSError, ImportError])
def test_a_fault_of_the_work_is_not_blamed_on_the_cluster(in_process, kind):
    def faulty():
        raise kind("our own fault")

    with pytest.raises(kind, match="our own fault") as raised:
        in_process.call(faulty)
    assert traceback.extract_tb(raised.tb)[-1].name == "faulty"
    assert in_process.call(abs, -1) == 1


def test_a_worker_that_lacks_code_is_named(in_process, monkeypatch):
    class FromElsewhere:
        def __reduce__(self):
            return import_module, ("only_on_the_client",)

    with pytest.raises(clusters.ClusterError, match=r"worker at tcp://127.*only_on_the_client"):
        in_process.call(id, FromElsewhere())
    monkeypatch.setattr(clusters, "identity", lambda: "9.9")
    with pytest.raises(clusters.ClusterError, match=r"worker at tcp://127.* has jaxsel 9\.9"):
        in_process.call(abs, -1)


def test_dask_logs_no_traceback_of_its_own_while_connected():
    logger = logging.getLogger("distributed.client")
    with ExitStack() as stack:
        with pytest.raises(ValueError, match="no Dask scheduler answers"):
            clusters.connected("nonsense://", stack)
        assert not logger.isEnabledFor(logging.ERROR)
    assert logger.isEnabledFor(logging.ERROR)


@pytest.mark.slow
def test_a_worker_with_another_jaxsel_is_named(processes, study, tmp_path):
    copy = shutil.copytree(ROOT / "jaxsel", tmp_path / "other" / "jaxsel")
    with (copy / "__init__.py").open("a") as file:
        file.write('__version__ = "0.0.1"\n')
    processes.worker(PYTHONPATH=str(copy.parent))
    with pytest.raises(ValueError, match=r"worker at tcp://127.* has jaxsel 0\.0\.1 .* install"):
        sweep(study, tmp_path / "out", dask=processes.address)


@pytest.mark.slow
def test_a_batch_that_keeps_killing_its_worker_ends_the_sweep(processes, study, tmp_path):
    # It lives long enough for the sweep, which looks once a second, to learn its memory limit.
    (tmp_path / "fatal.py").write_text(
        "import os, time, jaxsel.sweep.batches\n"
        "jaxsel.sweep.batches.perform = lambda *_: time.sleep(3) or os._exit(9)"
    )
    processes.worker("--memory-limit", "3GB", "--preload", tmp_path / "fatal.py")
    with pytest.raises(ValueError, match=r"died on a run of auto.* for [AB], .* than the 3\.0 GB"):
        sweep(study, tmp_path / "out", dask=processes.address)


@pytest.mark.slow
def test_local_workers_give_the_same_rows(study, unbroken, tmp_path, monkeypatch):
    monkeypatch.setattr(clusters, "host_bytes", lambda: 4e9)
    assert_same(sweep(study, tmp_path, dask="local"), unbroken)


@pytest.mark.parametrize(
    ("n_cores", "gigabytes", "expected"), [(16, 16, (6, 2.1)), (4, 64, (4, 12.8)), (8, 2, (1, 1.6))]
)
def test_local_workers_fit_the_memory(monkeypatch, n_cores, gigabytes, expected):
    monkeypatch.setattr(clusters, "host_bytes", lambda: gigabytes * 1e9)
    count, n_bytes = clusters.local_workers(n_cores)
    assert (count, round(n_bytes / 1e9, 1)) == expected


@pytest.mark.usefixtures("two_cards")
def test_each_card_has_one_local_worker_unless_the_cpu_is_asked_for(monkeypatch):
    cards = clusters._own_variables("auto")
    assert cards == [{"CUDA_VISIBLE_DEVICES": "0"}, {"CUDA_VISIBLE_DEVICES": "1"}]
    monkeypatch.setattr(clusters, "is_on_cpu", lambda: True)
    assert clusters._own_variables("cpu") == [{"JAX_PLATFORMS": "cpu"}] * 16


@pytest.fixture
def two_cards(monkeypatch):
    """With 16 cores. The tests' two CPU devices stand for the cards."""
    monkeypatch.setattr(clusters, "is_on_cpu", bool)
    monkeypatch.setattr(clusters, "host_bytes", lambda: 64e9)
    monkeypatch.setattr(clusters.joblib, "cpu_count", lambda: 16)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)


@pytest.mark.slow
@pytest.mark.usefixtures("two_cards")
def test_a_local_worker_sees_its_own_card_and_its_share_of_the_cores(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3, 5")
    with ExitStack() as stack:
        client = clusters.connected("local", stack)
        cards, threads = (
            client.run(os.getenv, n) for n in ("CUDA_VISIBLE_DEVICES", "OMP_NUM_THREADS")
        )
    assert sorted(cards.values()) == ["3", "5"]
    assert list(threads.values()) == ["8", "8"]
    assert all(address.startswith("tcp://127.0.0.1:") for address in cards)
