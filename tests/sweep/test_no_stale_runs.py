"""A study gives what it would give alone, whatever ran before it or beside it.

The trials are simulated.
"""

import dataclasses
import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import BaggingClassifier
from sklearn.tree import DecisionTreeClassifier

from jaxsel import classifiers
from jaxsel.base.digests import digest
from jaxsel.data.tables.features_in import opened_features
from jaxsel.evaluation.protocols import Protocol
from jaxsel.results import saved_work
from jaxsel.selection.settings import NAMES, Settings, with_changes
from jaxsel.sweep import each_subject
from jaxsel.sweep.experiments import Inputs
from jaxsel.sweep.methods import METHODS
from jaxsel.sweep.plugins import load_plugins
from jaxsel.sweep.schedule import Schedule
from jaxsel.sweep.setups import Setup
from jaxsel.sweep.study import Varied, read_study
from tests.helpers import ROOT
from tests.sweep.helpers import assert_same, sweep

STUDY = {"optimizers": "k-best", "classifiers": "ridge", "max_features": 3, "protocol": "sessions"}
STUDY |= {"final": False}
SEARCH = {"optimizers": "random", "preset": "published", "population": 8, "max_evaluations": 16}
# Changes to a study. The tests of a setup's identity go through all the other settings.
CHANGES = [
    {"align": "session"},
    {"max_features": 2},
    {"keep": ["C4_beta"]},
    {"by": "channel", "sizes": False, "max_features": 1},
    {"scaling": "none"},
    {"criterion": "accuracy"},
    {"inner_cv": 3},
    {"classifiers": {"name": "ridge", "alpha": 0.01}},
    {"protocol": "k-fold", "folds": 3},
    {"seeds": [1]},
    {"permutations": 1},
    {"input": {"drop": ["C3_mu"]}},
    {"data": "other values"},
    {"data": "other labels"},
    {"data": "other sessions"},
    {"data": "near the eyes"},
]


def write_table(path, kind="plain"):
    """Three sessions, each with an offset of its own."""
    rng = np.random.default_rng(0)
    y, session = rng.permutation(np.arange(60) % 2), np.arange(60) // 20
    X = rng.normal(size=(60, 6)) + 2.5 * np.outer(y, np.arange(6) < 2)
    X += 8 * rng.normal(size=(3, 6))[session]
    if kind == "other values":
        X[:, 0] = X[::-1, 0]
    if kind == "other labels":
        y = np.roll(y, 1)
    if kind == "other sessions":
        session = np.roll(session, 2)
    channels = "C3", "C4", "Fp1" if kind == "near the eyes" else "Pz"
    names = [f"{channel}_{band}" for channel in channels for band in ("mu", "beta")]
    pd.DataFrame(X, columns=names).assign(session=session, label=y).to_csv(path, index=False)
    return path


@pytest.fixture
def table(tmp_path):
    return write_table(tmp_path / "t.csv")


def run(study, table, folder):
    """All versions of the data have one name."""
    return sweep(study | {"data": write_table(table, study.get("data", "plain"))}, folder)


def tables_in(folder):
    tables = {path.name: pd.read_csv(path) for path in folder.glob("*.csv")}
    return {
        name: one.drop(columns="seconds", errors="ignore").to_csv() for name, one in tables.items()
    }


@pytest.mark.parametrize("seed", range(4))
def test_a_study_gives_what_it_would_alone_after_any_others(seed, table, tmp_path):
    """Each study follows one that lacks a drawn change, and the seeds cover all changes."""
    rng, made = np.random.default_rng(seed), []
    for step, change in enumerate(rng.permutation(CHANGES[seed::4])):
        made = [*(each for each in made if rng.random() < 0.5), change]
        for changes in (made[:-1], made):
            study = STUDY | {key: value for each in changes for key, value in each.items()}
            run(study, table, tmp_path / "shared")
        run(study, table, alone := tmp_path / f"alone{step}")
        assert tables_in(tmp_path / "shared") == tables_in(alone) != {}, made


def drawn(field, rng):
    """Return another value for a setting, from its type alone. For a text there is none."""
    if field.annotation is bool or isinstance(field.default, bool):
        return not field.default
    if "float" in str(field.annotation):
        return round(rng.uniform(0.1, 0.9), 2)
    return int(rng.integers(2, 6)) if "int" in str(field.annotation) else None


@pytest.mark.slow
def test_a_search_gives_what_it_would_alone_after_one_with_another_setting(table, tmp_path):
    rng, usual = np.random.default_rng(0), STUDY | SEARCH | {"size_penalty": 0.05}
    usual |= {"max_features": 6}
    values = {name: drawn(field, rng) for name, field in Varied.model_fields.items()}
    values = {name: value for name, value in values.items() if value is not None}
    assert len(values) >= 10
    values["max_evaluations"] += usual["population"]
    run(usual, table, tmp_path / "shared")
    for name, value in values.items():
        study = usual | {name: value}
        assert_same(run(study, table, tmp_path / "shared"), run(study, table, tmp_path / name))


@pytest.mark.parametrize("is_held", [True, False])
def test_a_variant_does_not_depend_on_the_one_before(is_held, table, tmp_path, monkeypatch):
    if not is_held:
        monkeypatch.setattr(each_subject, "_MOST_HELD_BYTES", 0)
    plain, aligned = {"label": "plain"}, {"label": "aligned", "align": "session"}
    scores = []
    for number, variants in enumerate([[aligned], [plain, aligned], [aligned, plain]]):
        rows = run(STUDY | {"variants": variants}, table, tmp_path / str(number)).results
        scores.append(rows.held_out[rows.settings == "aligned"].tolist())
    assert scores[0] == scores[1] == scores[2]
    assert np.mean(scores[0]) > rows.held_out[rows.settings == "plain"].mean() + 0.1


def another(value):
    if isinstance(value, bool):
        return not value
    return value + 1 if isinstance(value, int | float) else "another"


def identity(settings, **others):
    return Setup({}, settings, **others).identity


def test_every_setting_but_the_memory_and_the_seed_names_a_setup():
    usual = Settings()
    changed = {name: with_changes(usual, **{name: another(getattr(usual, name))}) for name in NAMES}
    idle = {name for name, settings in changed.items() if identity(settings) == identity(usual)}
    assert idle == {"memory_mb", "random_state"}
    assert Varied.model_fields.keys() - set(NAMES) == {"by", "keep", "start", "inner_cv"}
    others = {}, {"by": "band"}, {"keep": ["C3"]}, {"start": ["C3"]}
    assert len({identity(usual, **each) for each in others}) == len(others)


@pytest.mark.parametrize("name", [*METHODS, *classifiers.BY_NAME])
def test_every_field_of_a_method_counts(name):
    method = (METHODS | classifiers.BY_NAME)[name]
    assert digest(method) == digest(dataclasses.replace(method))
    for field in dataclasses.fields(method):
        changed = dataclasses.replace(method)
        object.__setattr__(changed, field.name, another(getattr(method, field.name)))
        assert digest(changed) != digest(method), field.name


def test_values_that_print_alike_have_different_digests():
    long, trees = np.zeros(5000), (DecisionTreeClassifier(max_depth=depth) for depth in (1, 2))
    values = [
        *(long, long + (np.arange(5000) == 2500), long.reshape(50, 100), long.astype(int)),
        *({"C": 1, "gamma": 2}, {"gamma": 2, "C": 1}),  # The order is that of the genes.
        *(["a", "b"], ["a,b"], [["a"], "b"], [["a", "b"]], 1, 1.0, "1", None, "None"),
        *map(BaggingClassifier, trees),
        *(DecisionTreeClassifier(random_state=np.random.RandomState(seed)) for seed in (0, 1)),
    ]
    assert len(set(map(digest, values))) == len(values)
    assert digest(np.array(["a"], "U1"), long[::2]) == digest(np.array(["a"], "U9"), long[:2500])


def keys_of(study, plugins=()):
    checked = read_study(study)
    with opened_features(checked.data, None, False) as store:
        setups = checked.setups(load_plugins(plugins))
        return Schedule(Inputs(store, {}, setups, Protocol("sessions"), [0])).keys


def test_a_new_field_of_the_trials_enters_the_keys(table, monkeypatch):
    experiment, keys = each_subject.EachSubject.experiment, []

    class Longer(NamedTuple):
        trials: tuple
        weight: float

    for weight in (1, 1, 2):

        def with_a_weight(*arguments, weight=weight):
            found = experiment(*arguments)
            return found._replace(trials={k: Longer(v, weight) for k, v in found.trials.items()})

        monkeypatch.setattr(each_subject.EachSubject, "experiment", with_a_weight)
        keys.append(keys_of(STUDY | {"data": table}))
    assert keys[0] == keys[1]
    assert keys[0].isdisjoint(keys[2])


def test_runs_of_another_revision_are_computed_again(table, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(saved_work, "REVISION", 1)
        patch.setattr("jaxsel.sweep.schedule.REVISION", 1)
        run(STUDY, table, tmp_path / "out")
    done = run(STUDY, table, tmp_path / "out")
    assert (done.n_reused, sum("computed again" in note for note in done.notes)) == (0, 1)


PLUGIN = """
import json, os, pathlib
import jax, jax.numpy as jnp, numpy as np
from jaxsel.optimizers import Population, Proposal

def outside():
    {reading}
    return value

class Shaker:
    def ask(self, key, space, state):
        rate = {in_ask}
        flips = jax.lax.cond(
            space.progress < 1,
            lambda: jax.random.bernoulli(key, rate * np.ones(state.genes.shape, "float32")),
            lambda: state.genes > 2,
        )
        return Proposal(abs(flips - state.genes[state.costs.argmin()]))

    def tell(self, state, proposal, costs):
        return Population(proposal.genes, costs)

def hits(y, scores, weights):
    share = ((scores.argmax(axis=1) == y) * weights).sum() / weights.sum()
    return jax.nn.relu({in_criterion} * share)
"""
READINGS = {
    "module": "from rates_of_the_test import RATE as value",
    "file": "value = json.loads(pathlib.Path(__file__).with_name('rate.json').read_text())",
    "environment": "value = float(os.environ['RATE_OF_THE_TEST'])",
}
OWN = STUDY | SEARCH | {"optimizers": "Shaker", "criterion": "hits"}


@pytest.fixture
def with_rate(tmp_path, monkeypatch):
    """Write a plugin that reads a rate from outside, and set that rate in every place."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(rate, reading, where):
        uses = {"in_ask": "0.3", "in_criterion": "1"} | {where: "outside()"}
        (tmp_path / "mine.py").write_text(PLUGIN.format(reading=READINGS[reading], **uses))
        (tmp_path / "rates_of_the_test.py").write_text(f"RATE = {rate}")
        (tmp_path / "rate.json").write_text(str(rate))
        monkeypatch.setenv("RATE_OF_THE_TEST", str(rate))
        sys.modules.pop("rates_of_the_test", None)
        return [tmp_path / "mine.py"]

    yield write
    sys.modules.pop("rates_of_the_test", None)


@pytest.mark.parametrize("where", ["in_ask", "in_criterion"])
@pytest.mark.parametrize("reading", READINGS)
def test_whatever_a_users_code_reads_names_its_runs(reading, where, with_rate, table):
    study = OWN | {"data": table}
    first, changed, back = (
        keys_of(study, with_rate(rate, reading, where)) for rate in (0.1, 0.5, 0.1)
    )
    assert first == back
    assert first.isdisjoint(changed)


@pytest.mark.slow
def test_a_users_code_has_the_same_keys_in_another_process(with_rate, table):
    study, plugins = OWN | {"data": str(table)}, [str(*with_rate(0.1, "file", "in_ask"))]
    code = f"from {__name__} import keys_of; print(*keys_of({study!r}, {plugins!r}))"
    variables = os.environ | {"PYTHONHASHSEED": "7"}
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, env=variables)
    assert set(printed.decode().split()) == keys_of(study, plugins)


@pytest.mark.parametrize("where", ["in_ask", "in_criterion"])
def test_a_change_to_what_a_users_code_reads_compiles_anew(where, with_rate, table, tmp_path):
    """The last study has the changed value in its code, and so cannot get an earlier program."""
    study, rows = OWN | {"data": table}, []
    for rate in (0.1, 0.5):
        rows.append(sweep(study, tmp_path / "out", plugins=(own := with_rate(rate, "file", where))))
    own[0].write_text(own[0].read_text().replace("return value", "return 0.5"))
    assert_same(rows[1], sweep(study, tmp_path / "alone", plugins=own))
    assert rows[0].results.best_cost.tolist() != rows[1].results.best_cost.tolist()
