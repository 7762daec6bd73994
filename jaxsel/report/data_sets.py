"""A study of several data sets, whose results have one where others have a subject."""

import re

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.text import Text

from jaxsel.report.results import ResultTables

_WORDS = {
    "other people": "other data",
    "these people": "these data",
    "subject": "data set",
    "subjects": "data sets",
    "Subject": "Data set",
    "Subjects": "Data sets",
}
_ACROSS_PEOPLE = "cohort", "leave-one-subject-out"


def has_data_sets(results: ResultTables) -> bool:
    """Return whether the study lists its data, and not all of them are the subjects of stores."""
    study = results.settings.get("study", {})
    is_listed = isinstance(study.get("data"), list) and study.get("protocol") not in _ACROSS_PEOPLE
    if not is_listed or "results" not in results.tables:
        return False
    return any("/" not in name for name in results.runs.subject.unique())


def differ_in(results: ResultTables, table: str, column: str) -> bool:
    """Return whether the data sets have different features or classes, which cannot be pooled."""
    if not has_data_sets(results) or table not in results.tables:
        return False
    return bool(results.tables[table].groupby("subject")[column].apply(frozenset).nunique() > 1)


def reworded(results: ResultTables, text: str) -> str:
    """Say "data set" for "subject" in such a study, except within the user's own names."""
    if not has_data_sets(results):
        return text
    features = results.tables["selected"].feature.unique() if "selected" in results.tables else ()
    names = [*results.runs.subject.unique(), *results.methods, *features]
    own = [name for name in names if any(word in name for word in _WORDS)]
    longest_first = sorted([*own, *_WORDS], key=len, reverse=True)
    pattern = rf"(?<!\w)({'|'.join(map(re.escape, longest_first))})(?!\w)"
    return re.sub(pattern, lambda found: found[0] if found[0] in own else _WORDS[found[0]], text)


def reworded_part(
    results: ResultTables, part: Figure | pd.DataFrame | str
) -> Figure | pd.DataFrame | str:
    """Reword a paragraph, a table's headings, or a figure's labels."""
    if isinstance(part, str):
        return reworded(results, part)
    if isinstance(part, pd.DataFrame):
        return part.rename(columns=_WORDS)
    for label in part.findobj(Text):
        if "subject" in label.get_text():
            label.set_text(reworded(results, label.get_text()))
    return part
