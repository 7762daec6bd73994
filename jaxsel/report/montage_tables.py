"""The tables of a report on electrodes that were chosen without labels."""

import pandas as pd

from jaxsel.report.results import ResultTables
from jaxsel.report.rivals import pair_table
from jaxsel.results.montages import best_runs
from jaxsel.stats import Undefined, holm, paired_tests


def montages(results: ResultTables) -> pd.DataFrame:
    """Return the run of least cost at each count."""
    best = best_runs(results.runs)
    names = {"count": "Count", "electrodes": "Electrodes", "cost": "Cost"}
    names |= {"information": "Information (bits)", "correlation": "Correlation"}
    names |= {"cost_per_term": "Cost per term", "explained": "Variance explained (%)"}
    if best.features.nunique() > 1:
        names["features"] = "Features"
    best = best.assign(explained=100 * best.explained, count=best["count"].astype(int))
    return best[list(names)].rename(columns=names)


def optimizers(results: ResultTables) -> pd.DataFrame:
    """Return each optimizer's mean cost and time at each count."""
    runs = results.runs.astype({"count": int}).groupby(
        ["features", "count", "optimizer"], sort=False
    )
    table = {
        "Runs": runs.size(),
        "Mean cost": runs.cost.mean(),
        "Standard deviation": runs.cost.std(),
        "Information (bits)": runs.information.mean(),
        "Correlation": runs.correlation.mean(),
        "Evaluations": runs.n_evaluations.mean(),
        "Time per run (s)": runs.seconds.mean(),
    }
    found = pd.DataFrame(table).reset_index(names=["Features", "Count", "Optimizer"])
    return found if found.Features.nunique() > 1 else found.drop(columns="Features")


def optimizer_pairs(results: ResultTables) -> pd.DataFrame:
    """Test the first optimizer against each other one, paired by seed.

    A run is the unit here, so the claim is about these recordings only.
    """
    runs = _runs_of_first_features(results)
    if runs.optimizer.nunique() < 2 or runs.seed.nunique() < 2:
        raise Undefined("a comparison needs at least 2 optimizers and 2 seeds")
    by_count = []
    for count, own in runs.groupby("count"):
        costs = own.pivot_table("cost", "seed", "optimizer").reindex(
            columns=runs.optimizer.unique()
        )
        by_count.append(paired_tests(costs, costs.columns[0]).assign(count=int(count)))
    tests = pd.concat(by_count, ignore_index=True)
    tests = tests.assign(p_holm=holm(tests.p), wilcoxon_p_holm=holm(tests.wilcoxon_p))
    table = pair_table(tests, 1, "Difference in cost")
    table.insert(0, "Count", tests["count"])
    return table


def _runs_of_first_features(results: ResultTables) -> pd.DataFrame:
    return results.runs[results.runs.features == results.runs.features.iloc[0]]


def cheapest_run(results: ResultTables) -> pd.Series:
    """Return the run with the least cost per term, of those with the first features."""
    best = best_runs(_runs_of_first_features(results))
    return best.loc[best.cost_per_term.idxmin()]
