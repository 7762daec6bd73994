"""How `benchmarks.on_gpu` judges, records and goes on. `make rehearse` runs its real steps."""

import json
import os
import time
from functools import partial

import jax
import numpy as np
import pytest

from benchmarks.on_gpu import __main__ as command
from benchmarks.on_gpu import checks, steps
from benchmarks.on_gpu.comparing import judged
from benchmarks.on_gpu.steps import Step
from benchmarks.on_gpu.worker import Failure, TimedOut, Worker
from jaxsel import classifiers, optimizers


@pytest.mark.parametrize(
    ("on_card", "status", "cause"),
    [
        ({"values": [0.5, 0.76]}, "passed", ""),
        ({"values": [0.5, 0.79]}, "failed", "the mean gap of 0.02 is over 0.01"),
        ({"values": [0.5, np.nan]}, "failed", "some numbers are not finite"),
        ({"values": [0.5]}, "failed", "the card gave 1 numbers, and the CPU 2"),
        ({"error": "no kernel"}, "failed", "card: no kernel"),
        ({}, "no time", ""),
    ],
)
def test_a_step_passes_only_if_both_sides_agree(on_card, status, cause):
    entry = judged({"card": dict(on_card), "cpu": {"values": [0.5, 0.75]}}, 0.01)
    assert (entry["status"], entry["cause"]) == (status, cause)
    json.dumps(entry, allow_nan=False)


def test_every_classifier_and_optimizer_has_a_step(tmp_path):
    names = {step.name for step in steps.all_steps(steps.REAL, tmp_path)}
    assert {f"classifier {name}" for name in classifiers.BY_NAME} <= names
    assert {f"optimizer {name}" for name in (*optimizers.BY_NAME, "swap")} <= names


def test_inputs_with_the_ten_bits_of_tf32_fail_a_check(monkeypatch):
    exact, (X, y) = checks.classifier("ridge"), checks.simulated_trials("ridge", 120)
    rounded = X.astype(np.float16).astype(float)
    monkeypatch.setattr(checks, "simulated_trials", lambda *_: (rounded, y))
    assert np.abs(checks.classifier("ridge") - exact).mean() > steps.ROUNDING


def test_a_worker_goes_on_after_an_error_a_crash_and_a_hang(tmp_path):
    worker = Worker(tmp_path, {"COLOUR": "red"})
    with pytest.raises(Failure, match="invalid literal") as error:
        worker.call(partial(int, "one"), 60)
    assert error.value.log[0].startswith("Traceback")
    with pytest.raises(Failure, match="ended with status 7"):
        worker.call(partial(os._exit, 7), 60)
    with pytest.raises(TimedOut):
        worker.call(partial(time.sleep, 600), 0.1)
    assert worker.call(partial(os.getenv, "COLOUR"), 60) == "red"
    worker.stop()


class InProcess:
    """Stands in for a worker, without the seconds that a process takes to import JAX."""

    def __init__(self, folder, variables):
        pass

    def call(self, function, seconds):
        try:
            return function()
        except ValueError as error:
            raise Failure(str(error), []) from None

    def stop(self):
        pass


@pytest.fixture
def in_process(monkeypatch):
    monkeypatch.setattr(command, "Worker", InProcess)
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")


@pytest.mark.usefixtures("in_process")
def test_each_step_is_saved_at_once_and_only_failed_ones_run_again(tmp_path, monkeypatch):
    path, faults, seen = tmp_path / "on_gpu.json", ["broken"], []

    def saved():
        return json.loads(path.read_text())["steps"]

    def first():
        if faults:
            raise ValueError(faults[0])
        return np.ones(2)

    def second():
        seen.append(saved()["first"]["status"])
        return np.ones(2)

    both = Step("first", first, 0, 60), Step("second", second, 0, 60, n_repeats=1)
    monkeypatch.setattr(command, "all_steps", lambda *_: both)
    arguments = ["--rehearse", "-o", str(tmp_path)]
    with pytest.raises(SystemExit, match="0 failed, and 2 had no time"):
        command.main([*arguments, "--minutes", "0"])
    with pytest.raises(SystemExit, match="1 failed, and 0 had no time"):
        command.main(arguments)
    assert saved()["second"]["card"].keys() >= {"seconds", "compile_seconds", "peak_host_mb"}
    faults.clear()
    command.main(arguments)
    assert [entry["status"] for entry in saved().values()] == ["passed", "passed"]
    assert seen == ["failed"] * 4  # twice on each side, in the second call alone


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="there is a GPU")
@pytest.mark.usefixtures("in_process")
@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ([], "JAX finds no GPU"),
        (["--rehearse", "--only", "nothing"], "no step has 'nothing'"),
        (["--rehearse", "--store", "missing.h5"], "missing.h5"),
        (["--rehearse"], "not written by this command"),
    ],
)
def test_what_cannot_run_is_said_in_one_line(tmp_path, arguments, said):
    (tmp_path / "on_gpu.json").write_text("mine")
    with pytest.raises(SystemExit, match=said) as stop:
        command.main([*arguments, "-o", str(tmp_path)])
    assert "\n" not in stop.value.code
    assert (tmp_path / "on_gpu.json").read_text() == "mine"
