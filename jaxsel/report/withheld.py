"""Sentences on the subjects whose data give no sound held-out score."""

from jaxsel.base.checks import listed
from jaxsel.report.results import ResultTables
from jaxsel.results.withheld import withheld_lines

_MOST_NAMES = 12
_MOST_SUBJECTS = 12


def withheld_sentences(results: ResultTables) -> list[str]:
    """Return a sentence for each cause, and what the searches on all their trials kept."""
    said = withheld_lines(results.settings.get("withheld", {}))
    if "unscored" not in results.tables:
        return said
    table = results.tables["unscored"]
    unit = results.settings.get("by", "feature")
    first = table.optimizer.iloc[0]
    for subject, own in list(table.groupby("subject", sort=False))[:_MOST_SUBJECTS]:
        own = own.drop_duplicates("feature")
        kept = own[own.selected == 1].sort_values("weight", ascending=False)[unit].unique()
        if 0 < len(kept) < own[unit].nunique():
            said.append(
                f"On all trials of {subject}, {first} kept {len(kept)} of {own[unit].nunique()} "
                f"{unit}s: {listed(kept, _MOST_NAMES)}. That choice is untested."
            )
    return said
