"""The tables that `jaxsel electrodes` writes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxsel.optimizers.base import Optimizer
from jaxsel.results.histories import learned_chances

if TYPE_CHECKING:  # A report should not wait for the signal processing.
    from jaxsel.electrodes.selection import Montages

TABLES = "results.csv", "selected.csv", "history.csv", "sources.csv", "adaptation.csv"
_MOST_MONTAGES = 16


def best_runs(table: pd.DataFrame) -> pd.DataFrame:
    """Return the run of least cost, for each combination of features and each count."""
    return table.loc[table.groupby(["features", "count"], sort=False).cost.idxmin()]


def electrode_table(montages: "Montages") -> pd.DataFrame:
    """Return whether the best run kept each electrode, and the share of all runs that did."""
    channels = montages.channels
    runs = montages.table.groupby(["features", "count"]).electrodes
    best = best_runs(montages.table)[["features", "count", "electrodes"]]
    tables = []
    for features, count, electrodes in best.to_numpy():
        is_kept = [np.isin(channels, kept) for kept in runs.get_group((features, count))]
        columns = {
            "count": count,
            "features": features,
            "electrode": channels,
            "selected": np.isin(channels, electrodes),
            "frequency": np.mean(is_kept, axis=0),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def source_table(montages: "Montages", subject: str) -> pd.DataFrame:
    """Return how each source shows at each electrode.

    Row 0 unmixes all electrodes, and the next rows each count's best montage, by the first
    features.
    """
    channels = montages.channels
    best = best_runs(montages.table)
    unmixed = [channels, *best[best.features == best.features.iloc[0]].electrodes[:_MOST_MONTAGES]]
    tables = [
        pd.DataFrame(
            {
                "row": row,
                "source": source,
                "electrode": channels,
                "unmixed": np.isin(channels, electrodes),
                "value": pattern,
            }
        )
        for row, electrodes in enumerate(unmixed)
        for source, pattern in enumerate(montages.patterns(subject, electrodes))
    ]
    return pd.concat(tables, ignore_index=True)


def adaptation_table(montages: "Montages", optimizers: Mapping[str, Optimizer]) -> pd.DataFrame:
    """Return the chance of each scale factor, as the mean over all searches when they ended."""
    ends = montages.history.groupby(["count", "optimizer", "features", "seed"]).tail(1)
    means = ends.groupby("optimizer").mean(numeric_only=True)
    rows = [
        (name, *pair)
        for name, optimizer in optimizers.items()
        for pair in zip(optimizer.learned_scales, learned_chances(means.loc[name]), strict=False)
    ]
    return pd.DataFrame(rows, columns=["optimizer", "scale", "probability"])


def montage_tables(
    montages: "Montages", optimizers: Mapping[str, Optimizer], drawn: str
) -> dict[str, pd.DataFrame]:
    """Return the tables by their files' names. One that has no rows is left out."""
    tables = (
        montages.table.assign(electrodes=montages.table.electrodes.map("; ".join)),
        electrode_table(montages),
        montages.history,
        source_table(montages, drawn),
        adaptation_table(montages, optimizers),
    )
    return {name: table for name, table in zip(TABLES, tables, strict=True) if len(table)}
