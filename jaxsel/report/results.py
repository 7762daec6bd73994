"""All that a report is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsel.base.checks import look_up
from jaxsel.report.gains import estimates
from jaxsel.stats import Undefined, summarize
from jaxsel.stats.runs import METHOD_COLUMNS, method_names


@dataclass(frozen=True, eq=False)
class ResultTables:
    """The tables and settings of an output folder, with the summaries that a report draws on."""

    command: str
    settings: Mapping[str, Any] = field(repr=False)
    tables: Mapping[str, pd.DataFrame] = field(repr=False)
    n_missing: int = 0

    @property
    def runs(self) -> pd.DataFrame:
        return self.table("results", "no run has finished yet")

    @cached_property
    def methods(self) -> list[str]:
        return self.runs.method.unique().tolist()

    @cached_property
    def summary(self) -> pd.DataFrame:
        return self._summarize(self.runs)

    @cached_property
    def balanced_summary(self) -> pd.DataFrame:
        runs = self.runs
        return self._summarize(
            runs.assign(held_out=runs.balanced_accuracy, baseline=runs.balanced_baseline)
        )

    def gain(self, method: str, first: str, second: str) -> pd.Series:
        """Its row of the summary, with these columns for `held_out` and `baseline`."""
        return self.gain_in(self.runs[self.runs.method == method], first, second)

    def gain_in(self, runs: pd.DataFrame, first: str, second: str) -> pd.Series:
        both = runs.dropna(subset=[first, second])
        if both.empty:
            return pd.Series(np.nan, self.summary.columns)
        return self._summarize(both.assign(held_out=both[first], baseline=both[second])).iloc[0]

    def _summarize(self, runs: pd.DataFrame) -> pd.DataFrame:
        if self.n_people:  # A person's trials are alike, so each person counts as one.
            share = self.n_people / (runs.n_train + runs.n_test)
            counts = {name: (runs[name] * share).round().clip(1) for name in ("n_train", "n_test")}
            runs = runs.assign(**counts)
        # A cohort speaks of new people, so only its subjects can be the units.
        return summarize(runs) if self.is_cohort else estimates(runs)

    @property
    def leading_method(self) -> str:
        """The one that the answer speaks of."""
        return (self.selecting_methods or self.methods)[0]

    @cached_property
    def selecting_methods(self) -> list[str]:
        """Those that leave features out. In the study's order: no test score picks one."""
        if "method" not in self.tables.get("selected", ()):
            return []
        least = self.tables["selected"].groupby("method", sort=False).frequency.min()
        return least.index[least < 1].tolist()

    @property
    def caveats(self) -> list[str]:
        """Why the held-out score may not be the one to expect."""
        warnings = [note for note in self.settings.get("notes", ()) if note.startswith("Warning")]
        return list(self.settings.get("caveats", warnings))

    @property
    def n_independent(self) -> Mapping[str, int]:
        """For the subjects whose trials come in blocks of one class: the number of those."""
        return dict(self.settings.get("n_independent", {}))

    @property
    def n_people(self) -> int:
        """The number of people if they form the study's one problem, and otherwise 0."""
        if "people" not in self.tables or self.runs.subject.nunique() > 1:
            return 0
        return int(self.tables["people"].person.nunique())

    @property
    def is_cohort(self) -> bool:
        return {"uncalibrated", "cohort_all", "elimination"} <= set(self.tables.get("results", ()))

    def table(self, name: str, lack: str) -> pd.DataFrame:
        if name not in self.tables or self.tables[name].empty:
            raise Undefined(lack)
        return self.tables[name]

    def selection_of(self, method: str | None) -> pd.DataFrame:
        """Its rows of `selected`. By default it is the first method that selects."""
        if method is None and not self.selecting_methods:
            raise Undefined("no method here leaves out a feature")
        name = look_up("method", method or self.selecting_methods[0], {m: m for m in self.methods})
        selected = self.table("selected", "selected.csv is missing")
        return selected[selected.method == name]

    def unit_of(self, method: str) -> str:
        """What it keeps or drops whole: a feature, a channel or a band."""
        unit = self.runs.by[self.runs.method == method].iloc[0]
        return unit if unit in ("channel", "band") else "feature"

    def positions_of(self, channels: Sequence[str]) -> Float[np.ndarray, "channels 3"] | None:
        known = self.settings.get("positions") or {}
        return np.array([known.get(name, [np.nan] * 3) for name in channels]) if known else None


def with_methods(command: str, tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Name the tables without `.csv`, and give those of a selection the column `method`."""
    named = {name.removesuffix(".csv"): table for name, table in tables.items()}
    if command != "electrodes" and "results" in named:
        keys = [name for name in METHOD_COLUMNS if name in named["results"]]
        methods = named["results"][keys].drop_duplicates()
        methods["method"] = method_names(methods)
        # A method that was deleted from results.csv is left out everywhere.
        named = {
            name: table.merge(methods, "left" if name == "failures" else "inner", keys)
            for name, table in named.items()
            if set(keys) <= set(table)
        }
    return named
