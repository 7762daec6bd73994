import os
from contextlib import nullcontext
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from sklearn.preprocessing import scale

import jaxsel
from benchmarks.gpu import branches
from jaxsel.cli import main
from jaxsel.cli.runtime import enable_compilation_cache
from jaxsel.data.signals.simulate import simulate_run
from jaxsel.report import page
from jaxsel.report.contents import contents
from jaxsel.runtime import programs
from tests.helpers import PHYSIONET_RECIPE, SIMULATED_RECIPE

# Most of the suite's time is compilation. The demo's test runs without this, and see `optimized`.
_FLAGS = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
if jax.__version_info__ < (0, 11):  # An unknown flag would end the process.
    _FLAGS += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", _FLAGS)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_num_cpu_devices", 2)


@pytest.fixture(scope="session", autouse=True)
def private_compilation_cache(tmp_path_factory):
    """The workers of one run share it, and the processes that they start."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(shared / "cache"))
        patch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
        patch.delenv("JAXSEL_DEBUG", raising=False)
        enable_compilation_cache()
        yield


@pytest.fixture(scope="session", autouse=True)
def one_device():
    """Commands then share their programs with `Selector`. Tests of sharding undo it, and commands
    in a process of their own keep traces."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxsel.runtime.traces.kept_in", nullcontext)
        patch.setattr("jaxsel.runtime.batch_size.sibling_devices", lambda: (jax.devices()[0],))
        yield


@pytest.fixture(scope="session", autouse=True)
def no_compiling_ahead():
    """Each worker has one core. Commands in a process of their own still do it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxsel.runtime.rehearsal._PATIENCE_SECONDS", 3600)
        yield


@pytest.fixture(scope="session", autouse=True)
def blank_reports():
    """A page takes seconds to draw. Its folder is still read back, and `real_reports` draws it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page, "contents", lambda results: {})
        yield


@pytest.fixture
def optimized(monkeypatch):
    """Compile faster programs, for a test that computes for longer than it compiles."""
    usual, level = programs._cpu_options, {"xla_backend_optimization_level": 2}
    monkeypatch.setattr(programs, "_cpu_options", lambda *wanted: usual(*wanted) | level)


@pytest.fixture
def on_both():
    """Call a function as usual, and again with a GPU's branches. Return both results, and the
    functions that had such a branch."""

    def call(function):
        on_cpu = function()
        with branches.gpu_branches() as askers:
            return on_cpu, function(), askers

    return call


@pytest.fixture
def real_reports(monkeypatch):
    monkeypatch.setattr(page, "contents", contents)


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("JAXSEL_TEST_DATA")
    if not folder:
        pytest.skip("needs real recordings: set JAXSEL_TEST_DATA")
    return Path(folder).resolve()


@pytest.fixture
def cli(capsys):
    """Run a command in this process, and return its exit status, output and errors."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def refused(cli, tmp_path):
    """Run a command that must fail in one line and change no file, and return that line."""

    def snapshot():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def run(*arguments):
        before = snapshot()
        status, output, errors = cli(*arguments)
        assert status != 0
        assert output == ""
        assert errors.count("\n") == 1
        assert snapshot() == before
        return errors

    return run


def _prepare(files, recipe, store):
    with pytest.raises(SystemExit) as stop:
        main(["prepare", *map(str, files), "--recipe", str(recipe), "-o", str(store)])
    assert stop.value.code == 0
    return store


@pytest.fixture(scope="session")
def recordings(tmp_path_factory):
    """Two simulated subjects, with three runs of 16 trials each."""
    folder = tmp_path_factory.mktemp("recordings")
    rng = np.random.default_rng(0)
    files = [folder / f"{subject}_{run}_raw.fif" for subject in "AB" for run in (1, 2, 10)]
    for file in files:
        simulate_run(rng, 16).save(file, verbose="error")
    return files


@pytest.fixture(scope="session")
def simulated_store(recordings, tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    (folder / "recipe.toml").write_text(SIMULATED_RECIPE)
    return _prepare(recordings, folder / "recipe.toml", folder / "features.h5")


@pytest.fixture(scope="session")
def physionet_store(data, tmp_path_factory):
    files = sorted(data.glob("physionet/*/*.edf"))
    return _prepare(files, PHYSIONET_RECIPE, tmp_path_factory.mktemp("real") / "features.h5")


@pytest.fixture(scope="session")
def real_problems(data, physionet_store, tmp_path_factory):
    """Standardized features and labels, by name."""
    folder = tmp_path_factory.mktemp("feet")
    text = PHYSIONET_RECIPE.read_text().replace("[4, 8, 12]", "[6, 10, 14]")
    (folder / "recipe.toml").write_text(text)
    files = sorted(data.glob("physionet/S002/*.edf"))
    feet = jaxsel.load(_prepare(files, folder / "recipe.toml", folder / "feet.h5"))["S002"]
    hands = jaxsel.load(physionet_store)["S002"]
    table = pd.read_csv(data / "tables" / "ionosphere.csv", header=None)
    return {
        "two classes": (scale(hands.X), hands.labels),
        "four classes": (scale(np.r_[hands.X, feet.X]), np.r_[hands.labels, feet.labels + 2]),
        "ionosphere": (scale(table.iloc[:, :-1]), pd.factorize(table.iloc[:, -1])[0]),
    }
