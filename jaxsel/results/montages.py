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
    """The run of least cost, for each combination of features and each count."""
    return table.loc[table.groupby(["features", "count"], sort=False).cost.idxmin()]


def electrode_table(montages: "Montages") -> pd.DataFrame:
    """Whether the best run kept each electrode, and the share of all runs that did."""
    runs, channels = montages.table.groupby(["features", "count"]).electrodes, montages.channels
    parts = [
        pd.DataFrame(
            {
                "count": count,
                "features": features,
                "electrode": channels,
                "selected": np.isin(channels, best),
                "frequency": np.mean(
                    [np.isin(channels, kept) for kept in runs.get_group((features, count))], axis=0
                ),
            }
        )
        for features, count, best in best_runs(montages.table)[
            ["features", "count", "electrodes"]
        ].values
    ]
    return pd.concat(parts, ignore_index=True)


def source_table(montages: "Montages", subject: str) -> pd.DataFrame:
    """How each source shows at each electrode. Row 0 unmixes all of them, and the next rows each
    count's best montage, by the first features."""
    best, channels = best_runs(montages.table), montages.channels
    unmixed = [channels, *best[best.features == best.features.iloc[0]].electrodes[:_MOST_MONTAGES]]
    parts = [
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
    return pd.concat(parts, ignore_index=True)


def adaptation_table(montages: "Montages", optimizers: Mapping[str, Optimizer]) -> pd.DataFrame:
    """The chance of each scale factor, as the mean over all searches when they ended."""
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
    """By file name. One with no rows is left out."""
    tables = (
        montages.table.assign(electrodes=montages.table.electrodes.map("; ".join)),
        electrode_table(montages),
        montages.history,
        source_table(montages, drawn),
        adaptation_table(montages, optimizers),
    )
    return {name: table for name, table in zip(TABLES, tables, strict=True) if len(table)}
