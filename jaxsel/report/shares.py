"""How often the searches kept a feature, or anything of a channel or a band."""

import pandas as pd


def is_exact(selected: pd.DataFrame, unit: str) -> bool:
    """Earlier folders count only the searches that kept each feature."""
    name = f"{unit}_frequency"
    if unit == "feature" or (name in selected and selected[name].notna().all()):
        return True
    return bool((selected.groupby(["subject", "method", unit]).frequency.nunique() == 1).all())


def shares_by_subject(selected: pd.DataFrame, unit: str) -> pd.Series:
    """Of one method. Where it is not exact, it is that of the unit's most kept feature."""
    own = selected.filter(["frequency", f"{unit}_frequency"]).max(axis=1)
    return own.groupby([selected.subject, selected[unit]], sort=False).max()


def shares(selected: pd.DataFrame, unit: str) -> pd.Series:
    """The mean over subjects."""
    return shares_by_subject(selected, unit).groupby(unit, sort=False).mean()


def share_label(selected: pd.DataFrame, unit: str) -> str:
    if is_exact(selected, unit):
        return f"Share of searches that kept the {unit}"
    return f"Share of searches that kept the {unit}'s most kept feature"
