"""Studies with a user's own code, with several data sets, and with fronts."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxsel
from jaxsel.optimizers import Proposal
from jaxsel.report import rivals
from jaxsel.sweep.plugins import load_plugins
from jaxsel.sweep.study import read_study
from tests.helpers import planted
from tests.optimizers.test_own import asking
from tests.selection.helpers import COHORTS
from tests.sweep.helpers import as_file, assert_same, sweep

PLUGIN = """
from dataclasses import dataclass
import jax
from jaxsel.optimizers import Optimizer, Population, Proposal

@dataclass(frozen=True)
class Shaker(Optimizer):
    rate: float = 0.1

    def ask(self, key, space, state):
        best = state.genes[state.costs.argmin()]
        flips = jax.random.bernoulli(key, self.rate, state.genes.shape)
        return Proposal(abs(flips - best))

    def tell(self, state, proposal, costs):
        return Population(proposal.genes, costs)

def hits(y, scores, weights):
    return ((scores.argmax(axis=1) == y) * weights).sum() / weights.sum()
"""
SETTINGS = {"classifiers": "ridge", "population": 10, "max_evaluations": 200, "folds": 3}
SETTINGS |= {"preset": "published", "final": False}


def table(path, **options):
    X, y = planted(**{"n_trials": 60, "n_features": 12, "shift": 2} | options)
    pd.DataFrame(X).add_prefix(path.stem).assign(label=y).to_csv(path, index=False)
    return path


@pytest.fixture
def plugin(tmp_path):
    (path := tmp_path / "mine.py").write_text(PLUGIN)
    return path


@pytest.mark.slow
def test_a_plugin_runs_resumes_and_travels_to_dask_and_a_change_reuses_nothing(
    cli, plugin, tmp_path
):
    study = SETTINGS | {
        "data": table(tmp_path / "a.csv"),
        "optimizers": "Shaker",
        "criterion": "hits",
    }
    file, out = as_file(tmp_path / "study.toml", study), tmp_path / "out"
    status, _, errors = cli("sweep", file, "-o", out)
    assert (status, "unknown optimizer 'Shaker'" in errors) == (1, True)
    assert cli("sweep", file, "-o", out, "--plugin", plugin)[0] == 0
    own = load_plugins([plugin])
    in_python = study | {"optimizers": [own["Shaker"]()], "criterion": own["hits"]}
    reused = sweep(in_python, out)
    assert reused.n_reused == reused.n_runs == 3
    assert_same(sweep(in_python, tmp_path / "dask", dask="local"), reused)
    paused = {"plugins": [plugin], "checkpoint_seconds": 0}
    assert_same(sweep(study | {"criterion": "accuracy"}, tmp_path / "paused", **paused), reused)
    for old, new in [("abs(flips - best)", "abs(best - flips)"), ("== y", ">= y"), ("0.1", "0.2")]:
        plugin.write_text(PLUGIN.replace(old, new))
        (changed,) = read_study(study).setups(load_plugins([plugin]))
        assert changed.identity != read_study(in_python).setups()[0].identity


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1\ndef (", "mine.py, line 2: invalid syntax"),
        ("\n\nimport absent", "mine.py, line 3: ModuleNotFoundError"),
        ("x = 1", "defines no class with ask and tell"),
        (PLUGIN + "ga = Shaker()", "the name ga is taken"),
    ],
)
def test_a_plugin_that_cannot_be_loaded_gets_one_line(plugin, text, message):
    plugin.write_text(text)
    with pytest.raises(ValueError, match=message):
        load_plugins([plugin])


def undefined_at_times(y, scores, weights):
    return jnp.log(jnp.sum(scores[:, 1] * weights))


def broken(y, scores, weights):
    raise KeyError("class")


@pytest.mark.slow
def test_faulty_code_fails_its_own_runs_by_name(tmp_path):
    variants = [
        {"label": "sound"},
        {"label": "nan", "optimizers": [asking(lambda state: Proposal(state.genes * jnp.nan))]},
        {"label": "raises", "optimizers": [asking(lambda state: 1 / 0)]},
        *({"label": each.__name__, "criterion": each} for each in (undefined_at_times, broken)),
    ]
    study = SETTINGS | {"data": table(tmp_path / "a.csv"), "optimizers": "ga", "variants": variants}
    done = sweep(study, tmp_path / "out")
    causes = done.failures.groupby("settings").cause.first()
    assert (done.results.settings == "sound").sum() == 3
    assert causes["nan"] == "Faulty.ask proposed a gene that is NaN or infinite"
    assert causes["raises"].startswith("Faulty.ask (test_benchmarking.py, line")
    assert causes["undefined_at_times"].startswith("the criterion undefined_at_times gave NaN")
    assert causes["broken"].startswith("the criterion broken (test_benchmarking.py, line")


@pytest.mark.slow
def test_tables_that_differ_are_ranked_and_exported(tmp_path):
    first, second = table(tmp_path / "a.csv"), table(tmp_path / "b.csv", n_features=9, n_classes=3)
    study = SETTINGS | {"optimizers": ["nsga2", "swap", "k-best"], "criterion": "squared-error"}
    done = sweep(study | {"data": [first, {"path": second, "name": "other"}]}, tmp_path / "out")
    alone = sweep(study | {"data": [first]}, tmp_path / "alone").results.drop(columns="seconds")
    assert done.failures.empty
    pd.testing.assert_frame_equal(done.results.query("subject == 'a'")[alone.columns], alone)
    results = jaxsel.report.load(done.folder)
    standings = rivals.standings(results).set_index("Method")
    assert standings[["Wins", "Ties", "Losses"]].sum(axis=1).tolist() == [4] * 3
    assert standings.Hypervolume.dropna().between(0.5, 1).tolist() == [True] * 2
    chosen = pd.read_csv(done.folder / "curve.csv").query("chosen")
    np.testing.assert_allclose(chosen.held_out, done.results.query("optimizer == 'nsga2'").held_out)
    files = {path.name for path in jaxsel.report.export(results, tmp_path / "paper")}
    assert files >= {"standings.tex", "wins.csv", "hypervolumes.tex", "anytime.pdf", "fronts.pdf"}


@pytest.mark.parametrize(
    ("data", "message"),
    [([], "give a path"), (["x/a.csv", "y/a.csv"], "two are called a"), ([{"file": 1}], "entry 1")],
)
def test_a_bad_list_of_data_is_refused(data, message, tmp_path):
    with pytest.raises(ValueError, match=f"data: .*{message}"):
        sweep({"data": data}, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("optimizer", "way"), [("nsga2", "--cohort"), ("swap", "--cohort"), ("swap", "--shared")]
)
def test_one_subset_for_several_subjects(cli, tmp_path, optimizer, way):
    X, y, owners = COHORTS["linear-svm"]()
    frame = pd.DataFrame(X).add_prefix("f").assign(label=y, subject=owners)
    frame.to_csv(file := tmp_path / "t.csv", index=False)
    options = "--classifier", "ridge", "--max-features", 4, "--subject-column", "subject"
    options += "--subject-folds", 2, "--folds", 3, "-o", tmp_path / "out"
    status, _, errors = cli("select", file, way, "--optimizer", optimizer, *options)
    assert status == 0, errors
    results = jaxsel.report.load(tmp_path / "out")
    assert results.runs.held_out.mean() > 0.65
    assert results.runs.n_selected.max() <= 4
    if optimizer == "nsga2":
        assert results.tables["curve"]["size"].nunique() > 1


@pytest.mark.slow
def test_a_store_in_the_list_is_searched_by_channel(simulated_store, tmp_path):
    study = SETTINGS | {"optimizers": ["nsga2", "swap"], "by": "channel", "max_features": 3}
    done = sweep(study | {"data": [simulated_store], "criterion": "squared-error"}, tmp_path)
    assert done.failures.empty
    assert sorted(set(done.results.subject)) == ["features/A", "features/B"]
    assert done.results.groupby("optimizer").held_out.mean().min() > 0.7
    channels = jaxsel.load(simulated_store)["A"].channels
    assert done.results.n_units.between(1, 3).all()
    assert (done.results.n_selected == done.results.n_units * channels.count(channels[0])).all()
