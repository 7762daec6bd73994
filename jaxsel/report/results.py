"""The tables and settings that a report is made from, and what follows from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsel.base.checks import look_up
from jaxsel.report.formatting import AS_IT_IS, IN_PERCENT, Scale
from jaxsel.report.gains import estimates
from jaxsel.results.environment import WITHOUT_COMPILING
from jaxsel.results.headline import as_balanced
from jaxsel.stats import Undefined, summarize
from jaxsel.stats.runs import METHOD_COLUMNS, method_names

_ACROSS_PEOPLE = "cohort", "leave-one-subject-out"
_WHY_MISSING = {
    "results": "no run has finished yet",
    "history": "no method here searches",
    "curve": "no method here compares sizes",
    "adaptation": "only LA-DE and ABC-ASF learn their scale factors",
    "permutations": "no labels were shuffled; --permutations 99 does that",
    "calibration": "only a cohort's model is calibrated",
    "people": "the classes do not belong to people",
    "predictions": "only the predictions of a continuous target are kept",
    "sources": "only `jaxsel electrodes` unmixes sources",
    "failures": "no run failed",
}


class Wording(NamedTuple):
    """The words of the answer that depend on the design of the study."""

    population: str  # what a finding holds for, as in "these people" or "other data"
    observations: str  # what a chance level counts
    searches: str  # the searches that agree, or do not
    approach: str  # what helped, or hurt
    those_scored: str  # as in "3 of them are above the chance level"


@dataclass(frozen=True, eq=False)
class ResultTables:
    """The tables and settings of an output folder, with the summaries that a report draws on."""

    command: str
    settings: Mapping[str, Any] = field(repr=False)
    tables: Mapping[str, pd.DataFrame] = field(repr=False)
    n_missing: int = 0

    @cached_property
    def runs(self) -> pd.DataFrame:
        return self.table("results")

    @property
    def is_balanced(self) -> bool:
        """Whether classes were weighted, so that every score shown is a balanced accuracy."""
        return bool(self.settings.get("is_balanced"))

    @property
    def has_target(self) -> bool:
        """Whether a continuous target was predicted, so that every score is an R²."""
        return bool(self.settings.get("target"))

    @property
    def measure(self) -> str:
        if self.has_target:
            return "R²"
        return "balanced accuracy" if self.is_balanced else "accuracy"

    @property
    def scale(self) -> Scale:
        return AS_IT_IS if self.has_target else IN_PERCENT

    @cached_property
    def methods(self) -> list[str]:
        return self.runs.method.unique().tolist()

    @property
    def method_column(self) -> str:
        """The column that tells the methods apart. `jaxsel electrodes` has no classifiers."""
        return "optimizer" if self.command == "electrodes" else "method"

    def runs_of(self, method: str) -> pd.DataFrame:
        return self.runs[self.runs.method == method]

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
    def heading(self) -> str:
        """The heading of the column `subject` in a report's tables."""
        return self.noun.capitalize()

    @cached_property
    def wording(self) -> Wording:
        wording = Wording(
            population="people" if self.noun == "subject" else "data",
            observations="trials",
            searches=f"A {self.noun}'s repeated searches",
            approach="Selection",
            those_scored="them",
        )
        if self.n_people:
            wording = wording._replace(observations="people", searches="The folds' searches")
        if self.is_cohort:
            wording = wording._replace(
                searches="The folds' searches",
                approach="The cohort's model and subset",
                those_scored="the subjects",
            )
        return wording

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
    def per_subject(self) -> dict[str, "ResultTables"]:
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
        """Whether all runs' `seconds` leave compiling out. Earlier releases included it."""
        environments = self.settings.get("computed_on") or [{}]
        return all(each.get(WITHOUT_COMPILING) for each in environments)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Each method's mean scores and its gain, with their intervals and tests."""
        return self._summarize(self.runs)

    def gain(self, runs: pd.DataFrame, score: str, control: str) -> pd.Series:
        """Compare two columns of one method's runs, and return a row like those of `summary`."""
        both = runs.dropna(subset=[score, control])
        if both.empty:
            return pd.Series(np.nan, self.summary.columns)
        return self._summarize(both.assign(held_out=both[score], baseline=both[control])).iloc[0]

    def _summarize(self, runs: pd.DataFrame) -> pd.DataFrame:
        if self.n_people:  # A person's trials are alike, so each person counts as one.
            share = self.n_people / (runs.n_train + runs.n_test)
            counts = {name: (runs[name] * share).round().clip(1) for name in ("n_train", "n_test")}
            runs = runs.assign(**counts)
        return estimates(runs) if self.may_test_within_subjects else summarize(runs)

    @property
    def may_test_within_subjects(self) -> bool:
        """Whether a few subjects may be tested on their own folds.

        A cohort's score is for new people, so only its subjects can be the units of a test.
        """
        return not self.is_cohort

    @property
    def leading_method(self) -> str:
        """The method that the answer speaks of."""
        return (self.selecting_methods or self.methods)[0]

    @cached_property
    def selecting_methods(self) -> list[str]:
        """The methods that leave features out.

        They are in the study's order, so that no test score picks the first.
        """
        if "method" not in self.tables.get("selected", ()):
            return []
        least = self.tables["selected"].groupby("method", sort=False).frequency.min()
        return least.index[least < 1].tolist()

    @cached_property
    def bank_methods(self) -> list[str]:
        """The methods that weight the bands and windows of a bank."""
        weighting = set(self.tables["bank"].method) if "bank" in self.tables else set()
        return [method for method in self.methods if method in weighting]

    @property
    def caveats(self) -> list[str]:
        """The warnings that say why the held-out score may not be the one to expect."""
        warnings = [note for note in self.settings.get("notes", ()) if note.startswith("Warning")]
        return list(self.settings.get("caveats", warnings))

    @property
    def n_independent(self) -> Mapping[str, int]:
        """The number of blocks, for each subject whose trials come in blocks of one class."""
        return dict(self.settings.get("n_independent", {}))

    @property
    def n_people(self) -> int:
        """The number of people if they form the study's one problem, and otherwise 0."""
        if "people" not in self.tables or len(self.subjects) > 1:
            return 0
        return int(self.tables["people"].person.nunique())

    @property
    def is_cohort(self) -> bool:
        return {"uncalibrated", "cohort_all", "elimination"} <= set(self.tables.get("results", ()))

    def table(self, name: str) -> pd.DataFrame:
        """Return a table with the scores that the report shows, or raise `Undefined`."""
        if name not in self.tables or self.tables[name].empty:
            raise Undefined(_WHY_MISSING.get(name, f"{name}.csv is missing"))
        return as_balanced(self.tables[name]) if self.is_balanced else self.tables[name]

    def rows_of(self, name: str, method: str) -> pd.DataFrame:
        """Return one method's rows of a table."""
        table = self.table(name)
        return table[table.method == method]

    def method_named(self, name: str) -> str:
        """Return the name, or refuse it if no method has it."""
        return look_up("method", name, {method: method for method in self.methods})

    def selection_of(self, method: str | None) -> pd.DataFrame:
        """Return a method's rows of `selected`, by default those of the first that selects."""
        if method is None and not self.selecting_methods:
            raise Undefined("no method here leaves out a feature")
        return self.rows_of("selected", self.method_named(method or self.selecting_methods[0]))

    def has_one_choice(self, selected: pd.DataFrame) -> bool:
        """Return whether one subset serves all the subjects in these rows of `selected`."""
        return selected.subject.nunique() == 1 or bool(self.settings.get("subject_folds"))

    def unit_of(self, method: str) -> str:
        """Return what a method keeps or drops whole: a feature, a channel or a band."""
        unit = self.runs_of(method).by.iloc[0]
        return unit if unit in ("channel", "band") else "feature"

    def positions_of(self, channels: Sequence[str]) -> Float[np.ndarray, "channels 3"] | None:
        known = self.settings.get("positions") or {}
        return np.array([known.get(name, [np.nan] * 3) for name in channels]) if known else None


def with_methods(command: str, tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Name the tables without `.csv`, and give those of a selection the column `method`.

    What was selected for subjects without a score becomes the table `unscored`.
    """
    named = {name.removesuffix(".csv"): table for name, table in tables.items()}
    if command == "electrodes":
        return named
    unscored = {}
    if "selected" in named:
        is_unscored = named["selected"].frequency.isna()
        if is_unscored.any():
            unscored = {"unscored": named["selected"][is_unscored]}
            named["selected"] = named["selected"][~is_unscored]
    if "results" in named:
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
