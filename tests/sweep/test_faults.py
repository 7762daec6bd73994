"""Only bad input is a subject's failure. A fault of ours stops the sweep."""

from contextlib import ExitStack

import pandas as pd
import pytest

import jaxsel
from jaxsel.sweep import batches, each_subject
from jaxsel.sweep.run import failure_lines
from tests.helpers import wait_for
from tests.sweep.helpers import assert_same, keys_in, sweep
from tests.sweep.test_no_stale_runs import STUDY, write_table


@pytest.fixture
def study(tmp_path):
    return STUDY | {"data": write_table(tmp_path / "t.csv"), "grid": {"max_features": [2, 3]}}


def assert_stops(study, folder, message, **options):
    with pytest.raises(ValueError, match=message) as error:
        sweep(study, folder, **options)
    assert not isinstance(error.value, jaxsel.InputError)
    assert not (folder / "failures.csv").exists()


@pytest.mark.parametrize("on_dask", [False, True])
def test_a_fault_in_a_batch_stops_the_sweep_and_keeps_its_work(
    on_dask, study, tmp_path, monkeypatch
):
    """In threads, the fault comes while the other batch is still under way."""
    out, perform, began, failed = tmp_path / "out", batches.perform, [], []
    expected = sweep(study, tmp_path / "whole")

    def faulty(batch, options):
        if batch.task.settings.max_features == 2:
            wait_for(lambda: list(out.glob("runs/*.gz")) if on_dask else began)
            failed.append(batch)
            raise ValueError("operands could not be broadcast")
        began.append(batch)
        wait_for(lambda: on_dask or failed)
        return perform(batch, options)

    with monkeypatch.context() as patch, ExitStack() as stack:
        patch.setattr(batches, "perform", faulty)
        dask = stack.enter_context(client_with_threads()) if on_dask else None
        assert_stops(study, out, "could not be broadcast", dask=dask)
    n_saved = len(keys_in(*out.glob("runs/*.gz")))
    resumed = sweep(study, out)
    assert resumed.n_reused == n_saved > 0
    assert_same(resumed, expected)


def client_with_threads():
    """Its worker is in this process, and so has the fault too."""
    import distributed

    on_loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    return distributed.Client(processes=False, n_workers=1, threads_per_worker=4, **on_loopback)


def test_a_fault_of_ours_in_the_schedule_is_no_subjects_failure(study, tmp_path, monkeypatch):
    monkeypatch.setattr(each_subject, "find_suspects", lambda *_: int("ours"))
    assert_stops(study, tmp_path / "out", "invalid literal")


def test_a_failure_names_a_data_set_as_one():
    row = {"subject": "iris", "optimizer": "de", "classifier": "knn", "seed": None, "cause": "why"}
    lines = failure_lines(pd.DataFrame([row]), "data set")
    assert lines == ["Data set iris lacks its runs of de with knn: why"]
