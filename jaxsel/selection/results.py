"""What a batch of runs found, as tables of columns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxsel.base.checks import InputError
from jaxsel.base.columns import RUN, Columns, count_rows, joined, of_runs, take
from jaxsel.models.trained import TrainedModel

# A tuned setting's column is its name after this.
SETTING = "setting:"
# The plain and the balanced held-out accuracy of the subset that one subject's search began with.
START = "start", "balanced_start"
# The further scores of a cohort's tests.
CONTROLS = (
    *("uncalibrated", "cohort_all", "elimination", "prior_strength", "n_labelled"),
    *("balanced_uncalibrated", "balanced_cohort_all", "balanced_elimination"),
)


class KeptModel(NamedTuple):
    run: int
    model: TrainedModel
    subject: str = ""  # where a run keeps several


class BatchResults(NamedTuple):
    """The tables of some runs. `runs` has a row for each, and the others any number of rows.

    Attributes:
        runs: The chosen `weights`, tuned settings and counts, and the `cause` of a failure.
        tests: The held-out scores and the controls of each test set. Where a run has several, it
            also says whose trials those are.
        front: The best subset of each size, for the runs that keep a model.
        history: A row per generation.
        calibration: A cohort's accuracy with more and more of a subject's trials.
        models: Of the runs that select on all trials.
        predictions: What the held-out models said of their test trials.
    """

    runs: Columns
    tests: Columns
    front: Columns
    history: Columns
    calibration: Columns
    models: list[KeptModel]
    predictions: Columns = {}  # noqa: RUF012

    def take(self, runs: Int[np.ndarray, " taken"]) -> "BatchResults":
        places = dict(zip(runs.tolist(), range(len(runs)), strict=True)) if self.models else {}
        return BatchResults(
            runs=take(self.runs, runs),
            **{name: of_runs(getattr(self, name), runs) for name in TABLES_OF_RUNS},
            models=[
                kept._replace(run=places[kept.run]) for kept in self.models if kept.run in places
            ],
        )

    @classmethod
    def joined(cls, parts: Sequence["BatchResults"]) -> "BatchResults":
        firsts = np.cumsum([0, *[count_rows(part.runs) for part in parts[:-1]]]).tolist()
        pairs = list(zip(firsts, parts, strict=True))

        def table(name: str) -> Columns:
            tables = [(first, getattr(part, name)) for first, part in pairs]
            return joined([rows | {RUN: rows[RUN] + first} for first, rows in tables if rows])

        return BatchResults(
            runs=joined([part.runs for part in parts]),
            **{name: table(name) for name in TABLES_OF_RUNS},
            models=[kept._replace(run=kept.run + n) for n, part in pairs for kept in part.models],
        )

    @classmethod
    def in_order(
        cls, parts: Sequence["BatchResults"], numbers: Sequence[Int[np.ndarray, " runs"]]
    ) -> "BatchResults":
        """Join results whose runs have these numbers, and sort the runs by those."""
        return cls.joined(parts).take(np.argsort(np.concatenate(numbers)))

    def or_raise(self) -> "BatchResults":
        """Raise the first failure, if a run has one."""
        if cause := next(filter(None, self.runs["cause"]), ""):
            raise InputError(cause)
        return self


TABLES_OF_RUNS = "tests", "front", "history", "calibration", "predictions"


def settings_in(table: Columns, row: int) -> dict[str, float]:
    """Return one row's tuned settings."""
    return {
        name.removeprefix(SETTING): column[row].item()
        for name, column in table.items()
        if name.startswith(SETTING)
    }
