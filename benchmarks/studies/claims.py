"""A study's scores and the tests of its claims, as Markdown."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import pandas as pd

from benchmarks.timing import markdown
from jaxsel import stats
from jaxsel.report.formatting import p_is
from jaxsel.stats.base import ALPHA

_SHARES = {"train_accuracy": "Training", "search_score": "Search", "held_out": "Held out"}
_COUNTS = {"n_selected": "Kept", "n_evaluations": "Evaluations"}
_RESAMPLES = 2000


def scores(runs: pd.DataFrame) -> str:
    shares = _SHARES | {"baseline": "All features"}
    rows: list[list[object]] = [["Method", *shares.values(), *_COUNTS.values()]]
    for method, row in _means(runs, [*shares, *_COUNTS]).iterrows():
        cells = [f"{row[name]:.1%}" for name in shares] + [f"{row[n]:,.0f}" for n in _COUNTS]
        rows.append([method, *cells])
    return markdown(rows)


def verdict(difference: float, pvalue: float) -> str:
    if not pvalue < ALPHA:
        return "not shown"
    return "holds" if difference > 0 else "reversed"


def leads(runs: pd.DataFrame, claims: Sequence[tuple[str, str]]) -> str:
    """The p-values are not corrected for the number of claims."""
    rows: list[list[object]] = [["Claim", "Search score, points", "Held out, points", "Held out"]]
    for patterns in claims:
        sides = [runs[runs.method.str.fullmatch(each)].assign(method=each) for each in patterns]
        if all(map(len, sides)):
            both = pd.concat(sides, ignore_index=True)
            search, held_out = (
                stats.compare(both.assign(held_out=both[name])).iloc[0]
                for name in ("search_score", "held_out")
            )
            found = verdict(held_out.difference, held_out.p)
            rows.append([" over ".join(patterns), _lead(search), _lead(held_out), found])
    return markdown(rows)


def one_sample_tests(by_data: Mapping[str, pd.DataFrame]) -> str:
    """The GA paper's: for each subject, five variants' test accuracies against the joint search's.
    The variants share their test trials, so this test is far too quick to find a difference."""
    scores, lines = stats.by_subject(pd.concat(by_data.values(), ignore_index=True)), []
    for kind in ("features C", "parameters F"):
        variants, found = scores.filter(like=kind), []
        for subject, own in variants.iterrows() if variants.shape[1] else ():
            joint = scores["ga, joint"][subject]
            with suppress(stats.Undefined):
                found.append(verdict(joint - own.mean(), stats.one_sample_t(own, joint).pvalue))
        lines.append(
            f"By the paper's test against `{kind}`, the claim holds for {found.count('holds')} "
            f"of {len(scores)} subjects, and is reversed for {found.count('reversed')}."
        )
    return "\n".join(lines)


def ranks_of_three_measures(by_data: Mapping[str, pd.DataFrame]) -> str:
    """The LA-DE paper's Friedman test, whose rows are accuracy, time and size on each data set."""
    rivals, rows = ["lade, scaled", "pso, scaled", "ga, scaled", "kernel-pca, no search"], []
    for runs in by_data.values():
        # The median leaves out the runs that had to compile.
        seconds = runs.groupby("method").seconds.median()
        means = _means(runs, ["held_out", "n_selected"])
        rows += [own.reindex(rivals) for own in (means.held_out, -seconds, -means.n_selected)]
    test = stats.friedman(pd.DataFrame(rows).reset_index(drop=True))
    ranks = "; ".join(f"{name} {rank:.2f}" for name, rank in test.ranks.items())
    return (
        f"Mean ranks by accuracy, time and size: {ranks}. "
        f"Friedman's statistic is {test.statistic:.1f}, {p_is(test.pvalue)}."
    )


def other_metrics(by_data: Mapping[str, pd.DataFrame]) -> str:
    """The binary PSO paper's. Precision and recall are means over the classes."""
    rows: list[list[object]] = [["Data", "Method", "RMSE", "Precision", "Recall"]]
    for name, runs in by_data.items():
        own = {
            kind: runs.filter(regex=f"^{kind}_").mean(axis=1) for kind in ("precision", "recall")
        }
        for method, row in _means(runs.assign(**own), ["rmse", *own]).iterrows():
            rows.append([name, method, *(f"{value:.3f}" for value in row)])
    return markdown(rows)


def ranking(by_data: Mapping[str, pd.DataFrame]) -> str:
    """At each budget. Intervals are 95%, over subjects, and the ranks' are bootstrapped."""
    parts = []
    for budget, runs in pd.concat(by_data.values(), ignore_index=True).groupby("settings"):
        runs = runs.assign(method=runs.optimizer)
        held_out, means = stats.by_subject(runs), _means(runs, ["search_score", "held_out"])
        test, ranks = stats.friedman(held_out), held_out.round(9).rank(axis=1, ascending=False)
        drawn = pd.DataFrame(
            ranks.sample(frac=1, replace=True, random_state=seed).mean()
            for seed in range(_RESAMPLES)
        ).quantile([ALPHA / 2, 1 - ALPHA / 2])
        # Each row is `random` less another, so the signs are turned.
        against = stats.paired_tests(held_out, "random").set_index("second")
        rows: list[list[object]] = [
            [budget, "Search", "Held out", "Mean rank", "Lead over `random`", "p, Holm"]
        ]
        for name, rank in test.ranks.sort_values().items():
            lead = ["", ""]
            if name in against.index:
                own = against.loc[name]
                span = -100 * own[["difference", "high", "low"]].astype(float)
                lead = ["{:+z.1f} ({:+z.1f} to {:+z.1f})".format(*span), f"{own.p_holm:.3f}"]
            place = "{:.1f} ({:.1f} to {:.1f})".format(rank, *drawn[name])
            rows.append([f"`{name}`", *(f"{100 * v:.1f}" for v in means.loc[name]), place, *lead])
        parts += [
            markdown(rows),
            f"Friedman's test: {p_is(test.pvalue)}. "
            f"The critical difference of ranks is {test.critical_difference:.1f}.",
        ]
    return "\n\n".join(parts)


def _means(runs: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame({name: stats.by_subject(runs, name).mean() for name in columns})


def _lead(test: pd.Series) -> str:
    lead = f"{100 * test.difference:+z.1f}"
    return f"{lead} ({p_is(test.p)})" if pd.notna(test.p) else lead
