"""Each number in the report is what its label says, by a count made apart from it."""

import io
import re

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from rich.console import Console

import jaxsel
from benchmarks.speed.report import simulated_features, write_simulated
from jaxsel.report import figures, kept, score_tables
from jaxsel.report.gains import estimates
from jaxsel.report.page import results_of
from jaxsel.report.style import shades
from jaxsel.report.terminal import score_table
from jaxsel.report.verdicts import verdict
from jaxsel.results.collect import collect


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """The folder, the subjects' results, and each outer search's subjects x folds x 6 x 2 mask."""
    folder, seen = tmp_path_factory.mktemp("labels"), {}

    def spy(manifest, records):
        places = [records[entry.key] for part in manifest for entry in part.entries[:-1]]
        seen["kept"] = [batch.results.runs["kept"][row] for batch, row in places]
        seen["results"] = collect(manifest, records)
        return seen["results"]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("benchmarks.speed.report.collect", spy)
        write_simulated(folder, [f"s{n}" for n in range(14)], simulated_features(6, 2), ["lade"])
    masks = np.unpackbits(seen["kept"], axis=1, count=12) > 0
    return folder, seen["results"], masks.reshape(14, 5, 6, 2)


def test_a_channel_or_band_counts_once_for_each_search_that_kept_any_of_it(simulated):
    folder, _, masks = simulated
    results, features = jaxsel.report.load(folder), simulated_features(6, 2)
    of_channels = masks.any(axis=3).mean(axis=(0, 1))
    for by, names, expected in (
        ("feature", features.feature_names, masks.mean(axis=(0, 1)).ravel()),
        ("channel", features.channels[::2], of_channels),
        ("band", features.bands[:2], masks.any(axis=2).mean(axis=(0, 1))),
    ):
        table = kept.frequencies(results, by).set_index(by.capitalize())
        np.testing.assert_allclose(table["lade (%)"][list(names)], 100 * expected, atol=1e-3)
    scalp, bar = figures.scalp_map(results).axes
    colours = scalp.collections[0].get_facecolors()
    np.testing.assert_allclose(colours, shades().to_rgba(of_channels), atol=0.01)
    assert bar.get_xlabel() == "Share of searches that kept the channel"
    grid = figures.frequency_map(results).axes[0].images[0].get_array()
    np.testing.assert_allclose(grid, shades().to_rgba(masks.mean(axis=(0, 1)).T), atol=0.01)


def test_a_folder_without_those_counts_says_what_it_shows_instead(simulated):
    folder, _, masks = simulated
    tables = {name: pd.read_csv(folder / f"{name}.csv") for name in ("results", "selected")}
    tables["selected"] = tables["selected"].drop(columns=["channel_frequency", "band_frequency"])
    results = results_of("sweep", {}, tables)
    found = kept.frequencies(results, "channel")["lade, at least (%)"]
    expected = np.sort(masks.mean(axis=1).max(axis=2).mean(axis=0))[::-1]
    np.testing.assert_allclose(found, 100 * expected, atol=1e-3)
    assert "most kept feature" in figures.scalp_map(results).axes[1].get_xlabel()


def test_the_tables_and_the_gain_figure_hold_the_means_of_subjects(simulated):
    results, rows = jaxsel.report.load(simulated[0]), pd.read_csv(simulated[0] / "results.csv")
    means = rows.groupby("subject", sort=False).mean(numeric_only=True)
    gains = 100 * (means.held_out - means.baseline)
    test = scipy.stats.ttest_1samp(gains, 0)
    row = pd.concat([score_tables.methods(results), score_tables.optimism(results)]).bfill().iloc[0]
    expected = {
        "Held out (%)": 100 * means.held_out.mean(),
        "All features (%)": 100 * means.baseline.mean(),
        "Search score (%)": 100 * means.search_score.mean(),
        "Optimism (points)": 100 * (means.search_score - means.held_out).mean(),
        "Gain (points)": gains.mean(),
        "p, Holm": test.pvalue,
        "Features kept": simulated[2].sum(axis=(2, 3)).mean(),
        "Time per run (s)": means.seconds.mean(),
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    assert row["Gain, 95% interval"] == "[{:.1f}, {:.1f}]".format(*test.confidence_interval())
    (segment,) = figures.gain(results).axes[0].collections[0].get_segments()
    assert segment[:, 0] == pytest.approx(test.confidence_interval())
    each = score_tables.subjects(results)
    np.testing.assert_allclose(each["Held out (%)"], 100 * means.held_out)
    np.testing.assert_allclose(each["Chance level (%)"], 2 * scipy.stats.binom.ppf(0.95, 50, 0.5))
    counts = sum(np.array(pd.read_json(io.StringIO(text))) for text in rows.confusion)
    metrics = score_tables.metrics(results).iloc[0]
    assert metrics["Recall, left (%)"] == pytest.approx(100 * counts[0, 0] / counts[0].sum())
    assert metrics["Precision, left (%)"] == pytest.approx(100 * counts[0, 0] / counts[:, 0].sum())


def test_many_subjects_get_a_summary_in_the_terminal(simulated):
    folder, each, _ = simulated
    results, console = jaxsel.report.load(folder), Console(width=100, record=True, quiet=False)
    console.print(score_table(each, "feature", results))
    text = console.export_text()
    lowest = results.runs.groupby("subject").held_out.mean().min()
    assert re.search(rf"Lowest +{lowest:.1%}", text)
    assert "s13" not in text
    assert len(text.splitlines()) < 20


def runs_with(gains):
    """A row of gains per subject, with one for each fold."""
    rows = [
        {"subject": subject, "fold": fold, "split": fold, "held_out": 0.7 + gain}
        for subject, own in enumerate(gains)
        for fold, gain in enumerate(own)
    ]
    same = {"seed": 0, "baseline": 0.7, "search_score": 0.9, "n_train": 4000, "n_test": 1000}
    return pd.DataFrame(rows).assign(optimizer="lade", method="lade", **same)


def test_two_subjects_who_both_gain_are_tested_on_their_folds():
    gains = [[0.04, 0.05, 0.03, 0.06, 0.045], [0.05, 0.07, 0.04, 0.06, 0.06]]
    assert scipy.stats.ttest_1samp(np.mean(gains, axis=1), 0).pvalue > 0.05
    results = results_of("select", {}, {"results": runs_with(gains).drop(columns="method")})
    text = verdict(results, "lade")
    assert text.startswith("Selection helped")
    assert "2 subjects are too few" in text
    variances = np.var(gains, axis=1, ddof=1) * (1 / 5 + 1 / 4)
    df = variances.sum() ** 2 / (variances**2 / 4).sum()
    expected = 2 * scipy.stats.t.sf(np.mean(gains) / np.sqrt(variances.sum() / 4), df)
    assert results.summary.gain_p.item() == pytest.approx(expected)


def test_that_test_seldom_finds_a_gain_in_noise():
    noise = np.random.default_rng(0).normal(0, 0.04, (40, 3, 5))
    assert sum(estimates(runs_with(each)).gain_p.item() < 0.05 for each in noise) <= 2
