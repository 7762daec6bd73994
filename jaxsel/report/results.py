"""All that a report is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsel.base.checks import look_up
from jaxsel.report.gains import estimates
from jaxsel.results.environment import WITHOUT_COMPILING
from jaxsel.results.headline import as_balanced
from jaxsel.stats import Undefined, summarize
from jaxsel.stats.runs import METHOD_COLUMNS, method_names

_ACROSS_PEOPLE = "cohort", "leave-one-subject-out"


@dataclass(frozen=True, eq=False)
class ResultTables:
    """The tables and settings of an output folder, with the summaries that a report draws on."""

    command: str
    settings: Mapping[str, Any] = field(repr=False)
    tables: Mapping[str, pd.DataFrame] = field(repr=False)
    n_missing: int = 0

    @cached_property
    def runs(self) -> pd.DataFrame:
        return self.table("results", "no run has finished yet")

    @property
    def is_balanced(self) -> bool:
        """Whether classes were weighted, so that every score shown is a balanced accuracy."""
        return bool(self.settings.get("is_balanced"))

    @property
    def measure(self) -> str:
        return "balanced accuracy" if self.is_balanced else "accuracy"

    @cached_property
    def methods(self) -> list[str]:
        return self.runs.method.unique().tolist()

    @cached_property
    def subjects(self) -> list[str]:
        """The names of the subjects or data sets."""
        return self.runs.subject.unique().tolist()

    @property
    def lists_data(self) -> bool:
        """Whether the study has a list of data, and each entry or subject is searched alone."""
        study = self.settings.get("study", {})
        is_listed = isinstance(study.get("data"), list) and "results" in self.tables
        return is_listed and study.get("protocol") not in _ACROSS_PEOPLE

    @cached_property
    def noun(self) -> str:
        """What a name in the column `subject` is called: a data set, unless all are people."""
        has_data_sets = self.lists_data and any("/" not in name for name in self.subjects)
        return "data set" if has_data_sets else "subject"

    @property
    def kind(self) -> str:
        """What a finding holds for, as in "these people" or "other data"."""
        return "people" if self.noun == "subject" else "data"

    @cached_property
    def are_unrelated(self) -> bool:
        """Whether the data sets' classes and features must not be pooled.

        Equal names prove nothing: any two tables may call their columns x0, x1 and their classes 0,
        1. So they must also be people, or recordings that one recipe has prepared.
        """
        if not self.lists_data or len({name.partition("/")[0] for name in self.subjects}) < 2:
            return False
        if self.noun == "data set" and not self.settings.get("recipe"):
            return True
        return any(
            self.tables[name].groupby("subject")[column].apply(frozenset).nunique() > 1
            for name, column in (("selected", "feature"), ("confusion", "true"))
            if name in self.tables
        )

    @cached_property
    def each(self) -> dict[str, "ResultTables"]:
        """The results of each subject or data set alone, by its name."""
        groups = {name: dict(list(rows.groupby("subject"))) for name, rows in self.tables.items()}
        return {
            subject: replace(
                self, tables={name: own[subject] for name, own in groups.items() if subject in own}
            )
            for subject in self.subjects
        }

    def check_related(self) -> None:
        """Refuse a figure or a table that would pool the features of unrelated data sets."""
        if self.are_unrelated:
            raise Undefined(f"the {self.noun}s are unrelated, so their features cannot be pooled")

    @property
    def is_timed_without_compiling(self) -> bool:
        """Whether no run's `seconds` include compiling, as those of earlier releases did."""
        environments = self.settings.get("computed_on") or [{}]
        return all(each.get(WITHOUT_COMPILING) for each in environments)

    @cached_property
    def summary(self) -> pd.DataFrame:
        return self._summarize(self.runs)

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
        """Return it with the scores that are shown. `lack` says why it may be missing."""
        if name not in self.tables or self.tables[name].empty:
            raise Undefined(lack)
        return as_balanced(self.tables[name]) if self.is_balanced else self.tables[name]

    def method_named(self, name: str) -> str:
        """Return the name, or refuse it if no method has it."""
        return look_up("method", name, {method: method for method in self.methods})

    def selection_of(self, method: str | None) -> pd.DataFrame:
        """Its rows of `selected`. By default it is the first method that selects."""
        if method is None and not self.selecting_methods:
            raise Undefined("no method here leaves out a feature")
        name = self.method_named(method or self.selecting_methods[0])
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
    """Name the tables without `.csv`, and give those of a selection the column `method`. What
    was selected for subjects without a score becomes the table `unscored`."""
    named = {name.removesuffix(".csv"): table for name, table in tables.items()}
    unscored = {}
    if command != "electrodes" and "selected" in named:
        is_unscored = named["selected"].frequency.isna()
        if is_unscored.any():
            unscored = {"unscored": named["selected"][is_unscored]}
            named["selected"] = named["selected"][~is_unscored]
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
    return named | unscored
