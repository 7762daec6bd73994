"""Where each trial comes from.

Tables, arrays, MNE's metadata and file names all fill in one `Origin`, and the blocks that folds
keep whole follow from it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from jaxsel.data.origins.hidden_sources import hidden_sources
from jaxsel.data.signals.blocks import (
    Blocks,
    Numbers,
    Spans,
    find_blocks,
    is_tied,
    joined,
    numbered,
    source_groups,
)
from jaxsel.data.signals.channels import words_in
from jaxsel.data.signals.recording import code_of
from jaxsel.data.tables.columns import names_sessions

Texts: TypeAlias = Shaped[np.ndarray, " trials"]
OTHER = "other"
_OF_SOURCES = "trial", "block", "video", "clip", "file", "stimul"
_OUT_OF_ORDER = 0.4  # of the steps between rows, of which half go back in a shuffled table


class Identifier(NamedTuple):
    """A column or a variable that is neither a feature nor the label."""

    name: str
    kind: str  # as `kind_by_name` gives it, or `OTHER`
    values: Shaped[np.ndarray, " trials"]

    @property
    def texts(self) -> Texts:
        distinct, places = np.unique(self.values, return_inverse=True)
        return np.array([code_of(value) for value in distinct])[places]

    def begins_a_word_with(self, start: str) -> bool:
        return any(word.startswith(start) for word in words_in(self.name))


@dataclass(frozen=True, eq=False)
class Origin:
    """Each trial's origin. A text is empty where nothing tells it.

    Attributes:
        person: Whose trial it is.
        session: The day or the sitting.
        recording: The run, named so that no two sessions share it.
        identifiers: Whatever else may tell a source trial, a block or the time.
        time: In any unit, within the recording. `None` if the order of recording is unknown.
        spans: The samples that each trial covers.
    """

    person: Texts
    session: Texts
    recording: Texts
    identifiers: Sequence[Identifier] = ()
    time: Float[np.ndarray, " trials"] | None = None
    spans: Spans | None = None

    def told_by(
        self, identifiers: Sequence[Identifier], person: Texts | None, run: Texts | None
    ) -> "Origin":
        """Add the identifiers, people and runs inside a file to what the file's name told."""
        named = (one for one in identifiers if one.kind != OTHER and names_sessions(one.name))
        session = next((one.texts for one in named), None)
        recording = self.recording
        if session is not None and splits(session, recording if run is None else run):
            run = session if run is None else _within(session, run)
        if run is not None:
            recording = _within(np.where(recording == "1", "", recording), run)
        return replace(
            self,
            person=_or_else(person, self.person),
            session=_or_else(session, self.session),
            recording=_or_else(recording, self.recording),
            identifiers=[*self.identifiers, *identifiers],
        )

    @property
    def sessions(self) -> Texts | None:
        """Each trial's session, if all have one."""
        return self.session if np.all(self.session != "") else None

    def people(self) -> dict[str, Int[np.ndarray, " rows"]]:
        """Return each person's rows, in the order in which the people first occur."""
        numbers = numbered(self.person)
        parts = np.split(numbers.argsort(kind="stable"), np.bincount(numbers).cumsum()[:-1])
        return {str(self.person[rows[0]]): rows for rows in parts}

    def take(self, rows: Int[np.ndarray, " rows"]) -> "Origin":
        return Origin(
            self.person[rows],
            self.session[rows],
            self.recording[rows],
            [one._replace(values=one.values[rows]) for one in self.identifiers],
            None if self.time is None else self.time[rows],
            None if self.spans is None else self.spans[rows],
        )

    def blocks(
        self,
        labels: Numbers,
        X: Float[np.ndarray, "trials features"] | None = None,
        is_test: Bool[np.ndarray, " trials"] | None = None,
    ) -> Blocks:
        """Find the trials of one person that must stay in one fold."""
        sources = []
        time = self.time
        runs = self.recording
        for one in sorted(self.identifiers, key=lambda one: one.kind == "run"):
            if one.kind == "clock" and 2 * (numbered(runs, one.values).max() + 1) > len(labels):
                time = np.unique(one.values, return_inverse=True)[1]
            if one.kind not in ("run", OTHER):
                names_trials = any(map(one.begins_a_word_with, ("trial", "epoch")))
                sources.append(source_groups(one.values, runs, labels, names_trials))
            elif one.kind == "run" and (
                is_tied(one.values, labels) or one.begins_a_word_with("block")
            ):
                sources.append(numbered(runs, one.values))
        if is_tied(self.session, labels):
            sources.append(self.session)
        notes = []
        for name, kind, values in self.identifiers:
            if X is not None and (found := hidden_sources(values, kind == OTHER, labels, X)):
                sources += found
                notes.append(f"Rows that share {_place(name)} are alike, and stay in one fold")
        # Files of an official split are often sorted by class.
        in_rows = None if is_test is not None and is_test.any() else X
        blocks = find_blocks(labels, runs, sources, self.spans, time, in_rows)
        return blocks._replace(notes=notes)

    def order_of_recording(self) -> Int[np.ndarray, " trials"]:
        """Return the rows run by run, and by any clock within each."""
        runs = numbered(self.recording)
        clocks = [
            np.unique(one.values, return_inverse=True)[1]
            for one in self.identifiers
            if one.kind == "clock" and 2 * (numbered(runs, one.values).max() + 1) > len(runs)
        ]
        # A clock that begins anew with each trial is in order already.
        is_mixed = clocks and np.mean(np.diff(clocks[0]) < 0) > _OUT_OF_ORDER
        return np.lexsort((clocks[0], runs)) if is_mixed else np.argsort(runs, kind="stable")

    def sources(self) -> Blocks:
        """Find the trials of a continuous target that share a source trial, a block or samples."""
        blocks = np.arange(len(self.person))
        for one in self.identifiers:
            if any(map(one.begins_a_word_with, _OF_SOURCES)) and one.kind != OTHER:
                together = joined(blocks, numbered(self.recording, one.values))
                blocks = together if together.any() else blocks
        spans = self.spans
        if spans is not None:
            spans = np.unique(spans, return_inverse=True)[1].reshape(-1, 2)
        return Blocks(blocks if blocks.max() + 1 < len(blocks) else None, spans)


def splits(texts: Texts, groups: Texts) -> bool:
    """Whether the texts differ within some group."""
    return bool(numbered(groups, texts).max() > numbered(groups).max())


def _place(name: str) -> str:
    return f"all or part of {name!r}" if name else "all or part of the unnamed column"


def _within(outer: Texts, inner: Texts) -> Texts:
    both = np.char.add(np.char.add(outer, "/"), inner)
    return np.where(outer == "", inner, np.where(inner == "", outer, both))


def _or_else(texts: Texts | None, others: Texts) -> Texts:
    return others if texts is None else np.where(texts == "", others, texts)
