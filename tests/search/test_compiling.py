"""Compiling ahead, and keeping account of it."""

import operator
import sys
import threading
import time

import jax
import numpy as np
import pytest

from jaxsel.runtime import compiling, programs, rehearsal
from jaxsel.runtime.device_batch import Layout
from jaxsel.selection.method import compiled_bytes, perform
from jaxsel.selection.searches.base import ExecutionOptions
from tests.helpers import alone, counting_compilations, planted, quick

X = np.arange(3, dtype=np.float32)


@pytest.mark.parametrize("classifier", ["knn", pytest.param("ridge", marks=pytest.mark.slow)])
def test_after_a_rehearsal_nothing_is_left_to_compile(classifier):
    batch = alone(quick(optimizer="ga", classifier=classifier), *planted(n_features=13))
    with counting_compilations() as ahead:
        assert compiled_bytes(batch, Layout()) > batch.subjects[0].X.nbytes / 2
    with counting_compilations() as later:
        perform(batch, ExecutionOptions(Layout())).or_raise()
    assert ahead
    assert later == []


def test_the_next_program_is_traced_while_the_first_still_holds_the_work_up(monkeypatch):
    monkeypatch.setattr(rehearsal, "_PATIENCE_SECONDS", 0)
    reached, threads = threading.Event(), []

    def second(x):
        threads.append(threading.current_thread())
        reached.set()
        return 2 * x

    def work():
        return programs.call(second, programs.call(operator.neg, X, name="first"))

    with rehearsal.compiling_ahead(work):
        with rehearsal.waiting_for_a_program():
            assert reached.wait(60)
        np.testing.assert_array_equal(work(), -2 * X)
    assert len(threads) == 1
    assert threads[0] is not threading.current_thread()
    assert not threads[0].is_alive()


def test_a_rehearsal_ends_quietly_on_a_fault_and_in_an_endless_loop():
    def endless():
        while programs.call(abs, X).all():
            pass

    assert rehearsal.most_bytes(endless) >= 2 * X.nbytes
    assert rehearsal.most_bytes(lambda: 1 / 0) == 0


def test_only_a_first_call_counts_as_compiling():
    seen = []

    def slow_to_trace(x):
        seen.append(compiling.is_compiling())
        time.sleep(0.05)
        return x + 1

    with compiling.accounted() as first:
        programs.call(slow_to_trace, X)
    with compiling.accounted() as later:
        programs.call(slow_to_trace, X)
    assert (seen, compiling.is_compiling()) == ([True], False)
    assert first.seconds >= 0.05
    assert later.seconds == 0
    assert len(later.programs) == 1


def test_near_the_limit_on_mappings_any_new_program_drops_the_others(monkeypatch):
    dropped = []
    monkeypatch.setattr(jax, "clear_caches", lambda: dropped.append(True))
    monkeypatch.setattr(programs, "_programs", {})
    monkeypatch.setattr(programs, "_USABLE_SHARE", 0)
    monkeypatch.setattr(programs, "_next_look", 0)
    programs.call(lambda x: x + 1, X)
    assert len(dropped) == (sys.platform == "linux")
