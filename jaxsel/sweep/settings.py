"""The settings that `select` and a study have beyond those of `selection/settings.py`."""

# `setting` returns a dataclass's `field`.
# ruff: noqa: RUF009

from dataclasses import dataclass
from typing import Any, Literal

from jaxsel.base.defaults import DEFAULT_SUBJECT_FOLDS
from jaxsel.base.limits import MOST_SEEDS
from jaxsel.selection.declarations import CLASSIFIER, MAIN, SCORING, SUBSETS, TABLES, setting


@dataclass(eq=False, repr=False)
class SetupSettings:
    """The settings of a setup that are spelled differently from `Selector`'s arguments.

    They name features and channels, not columns, and so fit any subject.
    """

    by: Literal["feature", "channel", "band"] = setting(
        "feature", MAIN, "What to choose: feature, channel or band.", metavar="UNIT"
    )
    sizes: Any = setting(
        None,
        MAIN,
        "Compare subsets of these sizes, and keep the smallest good one. By channel, the default "
        "is a spread of sizes.",
        option="--count",
        metavar="2-8|4,8",
    )
    keep: list[str] = setting([], SUBSETS, "A feature, channel or band that is always kept.")
    start: list[str] = setting([], SUBSETS, "A feature, channel or band to start the search from.")
    tune: dict[str, list[Any]] = setting(
        {},
        CLASSIFIER,
        "Also search a setting of the classifier, from a low to a high value on a linear, log or "
        "integer scale.",
        metavar="C=0.001:10:log",
    )
    inner_cv: int | Literal["holdout", "half", "halves"] = setting(
        5,
        SCORING,
        "The inner folds, which guide the search: a count, holdout, half or halves.",
        metavar="N|NAME",
        at_least=2,
    )


@dataclass(eq=False, repr=False)
class ScoringSettings:
    """Which subjects are scored, and which of their trials are held out."""

    subjects: list[str] | None = setting(
        None, MAIN, "A subject to use. By default all are used.", option="--subject"
    )
    protocol: str = setting(
        "auto",
        SCORING,
        "What is held out: k-fold, halves, runs, sessions, official or leave-one-subject-out. "
        "auto takes an official test set, else whole sessions, else k-fold.",
    )
    folds: int | None = setting(
        None,
        SCORING,
        "The number of outer folds. By default the official test set is used, or else 5.",
        at_least=2,
    )
    subject_folds: int | None = setting(
        None,
        SCORING,
        "The number of folds of subjects, each of which a search across subjects leaves out in "
        f"turn. By default {DEFAULT_SUBJECT_FOLDS}.",
        at_least=2,
    )
    group_by_run: bool = setting(False, SCORING, "Hold out whole runs.", in_study=False)
    group_by_session: bool = setting(
        False, SCORING, "Hold out whole sessions, to score a new one.", in_study=False
    )
    permutations: int = setting(
        0,
        SCORING,
        "Repeat the selection this often with shuffled labels, for a p-value.",
        at_least=0,
        at_most=MOST_SEEDS,
    )
    ignore: list[str] = setting(
        [],
        SCORING,
        "A check of the data to overrule: blocks, copies, clusters, visits, sessions, drift, "
        "ica or store.",
        metavar="CHECK",
    )


@dataclass(eq=False, repr=False)
class TableSettings:
    """The keys of a study's `[input]` that are also options of `select`."""

    label: str | None = setting(None, TABLES, "The column of classes.", metavar="COLUMN")
    target: str | None = setting(
        None, TABLES, "The column of a continuous target, to predict it.", metavar="COLUMN"
    )
    subject: str | None = setting(
        None,
        TABLES,
        "The column of subjects. Each gets a selection of their own.",
        option="--subject-column",
        metavar="COLUMN",
    )
    group: str | None = setting(
        None,
        TABLES,
        "The column of groups. Whole groups are held out.",
        option="--group-column",
        metavar="COLUMN",
    )
    drop: list[str] = setting([], TABLES, "A column that is not a feature.", metavar="COLUMN")
    features: list[str] = setting(
        [],
        TABLES,
        "A column that is a feature, whatever it looks like.",
        option="--feature",
        metavar="COLUMN",
    )
    sheet: str | None = setting(None, TABLES, "The sheet of a workbook, if several hold data.")
    encoding: str | None = setting(
        None, TABLES, "The encoding of a text file that is not UTF-8, such as cp1252."
    )
    decimal: str | None = setting(
        None, TABLES, "The decimal mark, where the numbers leave that open.", metavar="MARK"
    )
