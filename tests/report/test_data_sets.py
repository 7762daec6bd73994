"""The tables of a study of several data sets, from simulated results."""

import dataclasses
import re

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from rich.console import Console

import jaxsel
from benchmarks.speed.report import simulated_features, write_simulated
from jaxsel.report import answer, data_sets, figures, kept, people, score_tables
from jaxsel.report.brain import suspicion
from jaxsel.report.contents import contents
from jaxsel.report.data_sets import HELD_OUT, SEARCH_COST
from jaxsel.report.formatting import MINUS, as_latex
from jaxsel.report.page import page
from jaxsel.report.terminal import sweep_table
from jaxsel.results.environment import WITHOUT_COMPILING
from jaxsel.stats import Undefined

NAMES, METHODS = ["Tic_tac", "M-of-n", "Zoo & co"], ["lade", "ga", "de"]
STUDY = {"study": {"data": [f"{name}.csv" for name in NAMES]}}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """All have the same names of columns and of classes, as tables without a header do."""
    folder = tmp_path_factory.mktemp("data_sets")
    write_simulated(folder, NAMES, simulated_features(3, 2), METHODS, n_seeds=2)
    loaded = dataclasses.replace(jaxsel.report.load(folder), settings=STUDY)
    runs = loaded.runs
    shifts = runs.method.map({"lade": 0.5, "ga": 0, "de": 1}).where(runs.subject != "M-of-n", 0.5)
    return changed(loaded, results=runs.assign(best_cost=runs.best_cost + shifts))


def changed(given, /, settings=(), **tables):
    settings, tables = {**given.settings, **dict(settings)}, given.tables | tables
    return dataclasses.replace(given, settings=settings, tables=tables)


def values(results, name, method, column):
    runs = results.runs
    return runs[column][(runs.subject == name) & (runs.method == method)].to_numpy()


def exhibit_named(results, name):
    sections = contents(results).values()
    return next(exhibit for section in sections for exhibit in section if exhibit.name == name)


def test_a_runs_cost_is_where_its_search_ended(results):
    # The simulated searches have no penalty.
    costs, scores = (values(results, "M-of-n", "ga", c) for c in ("best_cost", "search_score"))
    assert costs - 0.5 == pytest.approx(1 - scores, abs=1e-6)


def test_each_table_names_its_measure_and_holds_its_numbers(results):
    for measure, heading, scale, best, worst in (
        (HELD_OUT, "Held out (%)", 100, max, min),
        (SEARCH_COST, "Search cost (optimistic)", 1, min, max),
    ):
        table = data_sets.statistics(results, measure)
        assert table.columns.tolist() == ["Data set", heading, *METHODS]
        assert table["Data set"].unique().tolist() == NAMES
        own = scale * values(results, "M-of-n", "ga", measure.column)
        expected = {"Mean": own.mean(), "SD": own.std(ddof=1), "Best": best(own)}
        found = table[table["Data set"] == "M-of-n"].set_index(heading).ga.to_dict()
        assert found == pytest.approx(expected | {"Worst": worst(own)})
    sizes = data_sets.features_kept(results).set_index("Features kept").loc["Tic_tac"]
    assert (sizes.All, sizes.de) == (6, values(results, "Tic_tac", "de", "n_selected").mean())


def test_signs_stand_beside_the_means_above_their_totals(results):
    table = data_sets.signs(results, SEARCH_COST).set_index("Search cost (optimistic)")
    own = values(results, "Tic_tac", "ga", "best_cost")
    assert table.ga["Tic_tac"] == f"{own.mean():.4f} ± {own.std(ddof=1):.4f} ({MINUS})"
    totals = table.loc["Wins / ties / losses of lade"]
    assert (totals.ga, totals.de) == ("0 / 1 / 2", "2 / 1 / 0")
    assert "not that it holds for new data" in exhibit_named(results, "search_cost_signs").caption


def test_with_too_few_splits_the_caption_says_how_many_it_takes(results):
    one_seed = changed(results, results=results.runs.query("seed == 0"))
    assert "(" not in "".join(data_sets.signs(one_seed, HELD_OUT).ga)
    assert "needs 7 distinct splits" in exhibit_named(one_seed, "held_out_signs").caption


def test_held_out_signs_come_with_the_test_that_allows_for_shared_rows(results):
    found = data_sets.wilcoxon(results, HELD_OUT).query("`Data set` == 'M-of-n'")
    for row in found.to_dict("records"):
        ours, other = (values(results, "M-of-n", m, "held_out") for m in ("lade", row["Against"]))
        gaps = ours - other
        t = gaps.mean() / np.sqrt((1 / 10 + 1 / 4) * gaps.var(ddof=1))
        least = 2 * scipy.stats.t.sf(abs(t), 9)
        assert least - 1e-9 <= row["p, corrected t, Holm"] <= 2 * least + 1e-9
        assert row["Held-out difference (points)"] == pytest.approx(100 * gaps.mean())


def test_friedmans_test_is_scipys_and_the_lowest_cost_ranks_first(results):
    means = results.runs.pivot_table("best_cost", "subject", "method")[METHODS]
    expected = scipy.stats.friedmanchisquare(*means.to_numpy().T)
    row = data_sets.friedman(results).set_index("Ranked by").loc["Search cost (optimistic)"]
    assert [row["Chi-squared"], row.p, row.df] == pytest.approx([*expected, 2])
    ranks = data_sets.mean_ranks(results)["Search cost (optimistic), mean rank"]
    assert ranks.tolist() == pytest.approx(means.rank(axis=1).mean().tolist())


@pytest.mark.parametrize(
    ("marks", "words"),
    [([True], "without compiling"), ([True, None], "with any compiling"), ([], "with any")],
)
def test_a_time_is_without_compiling_only_if_every_batch_says_so(results, marks, words):
    timed = changed(results, {"computed_on": [{WITHOUT_COMPILING: mark} for mark in marks]})
    table = data_sets.seconds(timed)
    assert words in table.columns[0]
    assert table.ga[0] == pytest.approx(values(results, NAMES[0], "ga", "seconds").mean())
    assert ("no compiling" in exhibit_named(timed, "anytime").caption) == (marks == [True])


def test_a_baseline_and_an_earlier_folder_have_no_cost(results):
    runs = results.runs
    baseline = changed(
        results, results=runs.assign(best_cost=runs.best_cost.mask(runs.method == "lade"))
    )
    assert data_sets.signs(baseline, SEARCH_COST).iloc[-1, 0].endswith("losses of ga")
    assert data_sets.statistics(baseline, SEARCH_COST).columns[2:].tolist() == ["ga", "de"]
    earlier = changed(results, results=runs.drop(columns="best_cost"))
    with pytest.raises(Undefined):
        exhibit_named(earlier, "search_cost_signs").make(earlier)
    assert "cost" not in "".join(data_sets.friedman(earlier)["Ranked by"])


def test_latex_escapes_names_and_signs(results):
    exhibit = exhibit_named(results, "search_cost_signs")
    lines = as_latex(exhibit.make(results), exhibit.caption + "\n\\end").splitlines()
    body = "\n".join(line for line in lines if not line.startswith("% "))
    assert body.isascii()
    assert body.startswith(r"\begin{tabular}")
    assert re.search(r"^Tic\\_tac & .* \$\\pm\$ [\d.]+ \(\$-\$\) & .* \(\+\) \\\\$", body, re.M)
    assert as_latex(data_sets.statistics(results, HELD_OUT)).count(r"Zoo \& co") == 1


@pytest.mark.parametrize(
    ("names", "recipe", "has_own_classes", "are_unrelated"),
    [
        ("a b c", {}, False, True),
        ("a b c", {"features": []}, False, False),
        ("a b c", {"features": []}, True, True),
        ("x/1 x/2 y/1", {}, False, False),
        ("x/1 x/2 y/1", {}, True, True),
        ("x/1 x/2 x/3", {}, True, False),
    ],
)
def test_which_data_sets_are_unrelated(results, names, recipe, has_own_classes, are_unrelated):
    new = dict(zip(NAMES, names.split(), strict=True))
    tables = {key: t.assign(subject=t.subject.map(new)) for key, t in results.tables.items()}
    if has_own_classes:
        tables["confusion"]["true"] += tables["confusion"].subject
    assert changed(results, {"recipe": recipe}, **tables).are_unrelated == are_unrelated


def test_no_table_of_features_or_classes_pools_them(results):
    selected, confusion = results.tables["selected"], results.tables["confusion"]
    table = kept.frequencies(results).set_index(["Data set", "Feature"])["ga (%)"]
    expected = selected[selected.method == "ga"].set_index(["subject", "feature"]).frequency
    assert table.to_dict() == pytest.approx((100 * expected).to_dict())
    counts = confusion.query("subject == 'M-of-n' and method == 'de'").trials.to_numpy()
    rates = score_tables.classes(results).set_index(["Data set", "Method", "Class"])
    assert rates.loc["M-of-n", "de", "left"].tolist() == pytest.approx(
        [100 * counts[0] / counts[[0, 2]].sum(), 100 * counts[0] / counts[:2].sum()]
    )
    assert not score_tables.metrics(results).columns.str.contains("left").any()
    assert "Features kept (%)" in score_tables.methods(results)


@pytest.mark.parametrize("name", ["convergence", "anytime", "sizes", "confusions", "frequency_map"])
def test_figures_have_a_panel_for_each(results, name):
    assert [axes.get_title() for axes in getattr(figures, name)(results).axes] == NAMES


def test_a_panel_shows_its_own_data_set(results):
    course = data_sets.courses(results).query("`Data set` == 'M-of-n' and Method == 'ga'")
    drawn = figures.convergence(results).axes[1].lines[1].get_xydata()
    assert drawn == pytest.approx(
        course[["Evaluations", "Mean search cost (optimistic)"]].to_numpy()
    )
    recall = score_tables.classes(results).query("`Data set` == 'M-of-n' and Method == 'de'")
    shares = figures.confusions(results, "de").axes[1].images[0].get_array()
    assert (100 * shares.diagonal()).tolist() == pytest.approx(recall["Recall (%)"].tolist())


@pytest.mark.parametrize("name", ["scalp_map", "electrodes", "bank_weights"])
def test_a_figure_that_would_pool_them_is_undefined(results, name):
    with pytest.raises(Undefined, match="unrelated"):
        getattr(figures, name)(results)


def test_no_sentence_pools_them(results):
    confusion = results.tables["confusion"]
    trials = confusion.trials * np.where(confusion["true"] == "left", 3, 1)
    unequal = changed(results, confusion=confusion.assign(trials=trials))
    console = Console(width=200)
    with console.capture() as terminal:
        console.print(sweep_table(unequal))
    mean = values(results, "M-of-n", "lade", "held_out").mean()
    assert re.search(rf"M-of-n +{mean:.1%}", terminal.get())
    text = " ".join([terminal.get(), *(text for _, text in answer.selection_answer(unequal))])
    assert "Balanced accuracy is" in text
    assert not re.findall("rarest|left|most often kept|stability|Subjects", text)


def test_suspect_features_and_people_belong_to_their_data_set(results):
    selected, runs = results.tables["selected"], results.runs
    is_suspect = (selected.subject == "M-of-n") & (selected.channel == selected.channel[0])
    leaning = changed(
        results,
        selected=selected.assign(artifact=np.where(is_suspect, "eyes", "")),
        results=runs.assign(without_artifacts=runs.held_out - 0.2),
    )
    assert re.findall("In (.*?):", suspicion(leaning, "lade").text) == ["M-of-n"]
    votes = pd.DataFrame({"subject": np.repeat(NAMES[:2], 2), "person": ["P1", "P2"] * 2})
    votes = votes.assign(true=["a", "b"] * 2, predicted=list("abba"), baseline="a")
    patients = changed(results, people=votes.assign(method="lade", trials=1, right=1))
    assert len(people.table(patients)) == 4
    said = " ".join(people.sentences(patients, "lade"))
    assert re.findall(r"(\d+).0% of 2", said) == ["100", "0"]


def test_many_notes_are_folded_away_but_no_warning_is(results):
    notes = [f"Columns of <{number}>.csv" for number in range(9)] + ["Warning: look."]
    shown, _, folded = page(changed(results, {"notes": notes, "caveats": []})).partition(
        "Notes (9)"
    )
    assert "Warning: look." in shown
    assert (shown.count("Columns of"), folded.count("Columns of &lt;")) == (0, 9)


@pytest.mark.slow
def test_the_export_has_the_journals_tables(results, tmp_path):
    names = {path.name for path in jaxsel.report.export(results, tmp_path, "svg")}
    stems = ["friedman", "mean_ranks", "features_kept", "seconds", "classes"]
    for measure in ("held_out", "search_cost", "search_score"):
        stems += [f"{measure}_{table}" for table in ("signs", "statistics", "wilcoxon")]
    assert names >= {f"{stem}.{kind}" for stem in stems for kind in ("csv", "tex")}
    assert names >= {"convergence.csv", "convergence.svg"}
    assert "scalp_map_1.svg" not in names
    assert "is not held out" in (tmp_path / "search_cost_statistics.tex").read_text()
