"""The tables that `jaxsel electrodes` writes."""

import numpy as np
import pandas as pd

from jaxsel.electrodes.selection import Montages
from jaxsel.spreadsheet import as_csv

TABLES = "results.csv", "selected.csv", "history.csv"


def best_runs(montages: Montages) -> pd.DataFrame:
    """The run of least cost, for each combination of features and each count."""
    table = montages.table
    return table.loc[table.groupby(["features", "count"], sort=False).cost.idxmin()]


def electrode_table(montages: Montages) -> pd.DataFrame:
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
        for features, count, best in best_runs(montages)[["features", "count", "electrodes"]].values
    ]
    return pd.concat(parts, ignore_index=True)


def montage_files(montages: Montages) -> dict[str, str]:
    results = montages.table.assign(electrodes=montages.table.electrodes.map("; ".join))
    tables = results, electrode_table(montages), montages.history
    return {name: as_csv(table) for name, table in zip(TABLES, tables, strict=True)}
