"""Recognize the clocks and the identifiers among a table's columns, by their names or their
values."""

import re

import numpy as np
from jaxtyping import Float

from jaxsel.data.signals.channels import is_electrode, standard_name, words_in

_CLOCKS = (
    r"(unix|date|sys|lsl|start|end|epoch)?time(stamps?)?|stamp|ts|t|date|clock|onset|elapsed|seconds?|secs?|"
    r"millis(econds)?|ms|utc|unix|zeit(stempel)?|datum|temps|tiempo|fecha|время|时间|時間|時刻"
)
_SUBJECTS = r"(sub(j|ject)?|participant|patient|person|proband|volunteer|user|sujet)s?|people|pid"
_SESSIONS = r"(sess?(ion)?|day|visit)s?"
_RUNS = rf"runs?|blocks?|groups?|{_SESSIONS}"
_SOURCES = r"trials?|epochs?|(file(name)?|record(ing)?|source|video|clip)s?"
_NUMBERS = r"ids?|idx|index|ind|no|nr|num(ber)?|u?uid|counter|serial|seq(uence)?|order"
_ROWS = r"rows?|line|sample|window|win|segment|seg|frame|unnamed|fold|split|rep(etition)?|level"
_FILLERS = (
    r"\d+|s|us|ns|min|start|end|stop|begin|first|last|of|in|the|local|system|device|original|orig|"
    r"abs(olute)?|rel(ative)?|global|name|code|count|created|at|offset"
)
_KINDS = {"clock": _CLOCKS, "subject": _SUBJECTS, "run": _RUNS, "source": _SOURCES}
_HEADS = "|".join([*_KINDS.values(), _NUMBERS, _ROWS])
_KNOWN = re.compile(f"({_HEADS}|{_FILLERS})|({_HEADS})({_NUMBERS})")
_LAST = re.compile(r"ids?|idx|nr|u?uid|timestamps?|datetime|date")
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{2,4}\b.*|\d{1,2}:\d\d(:\d\d.*)?")
_FEWEST_STEPS = 11
_PER_SECOND = 1, 1e3, 1e6, 1e9


def kind_by_name(name: str) -> str | None:
    """Return what a column's name says that it holds, or `None` for a feature.

    The kinds are `clock`, `subject`, `run`, `source` (of several rows) and `number`. `TrialNo` and
    `Time (s)` are known, and `reaction_time` and `sample_entropy` are not.
    """
    words = words_in(name)
    if not words:
        return "number" if not name.strip(" #") else None
    if is_electrode(name) or (words[0] in ("t", "ts", "ms") and words[-1].isdecimal()):
        return None  # T7 is an electrode, and t_12 a point of a waveform.
    is_known = all(map(_KNOWN.fullmatch, words))
    is_series = words[-1].isdecimal() and words[0] not in ("unnamed", "level")
    has_head = any(not re.fullmatch(_FILLERS, word) for word in words)
    if not ((is_known and has_head and not is_series) or _LAST.fullmatch(words[-1])):
        return None
    for kind, form in _KINDS.items():
        if any(re.fullmatch(f"({form})({_NUMBERS})?", word) for word in words):
            return kind
    return "number"


def kind_of_variable(name: str) -> str | None:
    """Return `kind_by_name` of a variable's own name, without the structures that hold it."""
    return kind_by_name(name.rpartition(".")[2])


def names_sessions(name: str) -> bool:
    """Whether a column of this name tells each trial's session."""
    has_word = any(re.fullmatch(f"{_SESSIONS}({_NUMBERS})?", word) for word in words_in(name))
    return has_word and kind_by_name(name) == "run"


def kind_by_values(values: Float[np.ndarray, " rows"]) -> str | None:
    """Return what a column's values show that it holds, or `None` for a feature.

    A `clock` holds Unix time. A `number` hardly ever falls, or counts shuffled rows.
    """
    known = values[np.isfinite(values)]
    steps = np.diff(known)
    if (n_steps := np.count_nonzero(steps)) < _FEWEST_STEPS:
        return None
    if unix_unit(known):
        return "clock"
    n_against = min(np.sum(steps < 0), np.sum(steps > 0))
    is_steady = n_against <= 0.1 * (n_steps - _FEWEST_STEPS)
    is_count = np.array_equal(np.sort(known), round(known.min()) + np.arange(len(known)))
    return "number" if is_steady or is_count else None


def unix_unit(values: Float[np.ndarray, " rows"]) -> float | None:
    """Return the values' steps per second, if they are Unix times of a few years between 2001 and
    2064."""
    low, high = values.min(initial=np.inf), values.max(initial=0)
    fits = (n for n in _PER_SECOND if 1e9 <= low / n < high / n < min(3e9, low / n + 1e8))
    return next(fits, None)


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell))


def channel_and_band(name: str) -> tuple[str, str] | None:
    """Split a feature's name into its electrode and the rest.

    `C3_mu` and `mu C3` are of channel C3.
    """
    words = name.replace(" ", "_").replace(".", "_").replace("-", "_").split("_")
    if len(words) > 1 and is_electrode(words[0]):
        return standard_name(words[0]), name[len(words[0]) + 1 :]
    if len(words) > 1 and is_electrode(words[-1]):
        return standard_name(words[-1]), name[: -len(words[-1]) - 1]
    return None
