"""What a held-out score is for: new trials of the same sessions, a new session or a new person."""

from jaxsel.base.checks import listed
from jaxsel.report.results import ResultTables
from jaxsel.report.score_tables import final_choices

_WAYS = {"select": "give --group-by-session", "sweep": 'set protocol = "sessions" in the study'}


def scope(results: ResultTables) -> str:
    """Return the words that follow "on"."""
    held_out = results.settings.get("held_out")
    if held_out == "trials":
        is_one = results.settings.get("n_sessions") == 1 and results.runs.subject.nunique() == 1
        return f"new trials of the same session{'' if is_one else 's'}"
    words = {"sessions": "new trials of a new session", "people": "new trials of a new person"}
    return words.get(str(held_out), "new trials")


def way_to_a_new_session(results: ResultTables) -> list[str]:
    """Say how to score one, if there are sessions and the folds mix them."""
    settings = results.settings
    if settings.get("held_out") != "trials" or settings.get("n_sessions", 1) < 2:
        return []
    way = _WAYS["select" if results.command == "select" else "sweep"]
    return [f"A new session, such as another day, may score far less. To score one, {way}."]


def borrowed_channels(results: ResultTables, method: str) -> list[str]:
    """Say in whom a kept channel holds the signals of others, which the montage may lack."""
    borrowed = results.settings.get("borrowed")
    if not borrowed or method not in results.selecting_methods:
        return []
    kept = final_choices(results.selection_of(method))
    cases = []
    for name, rows in kept.groupby("channel", sort=False):
        whose = borrowed.get(name, [])
        if results.are_unrelated:  # What one of them keeps says nothing of the others.
            whose = [subject for subject in whose if subject in set(rows.subject)]
        cases += [f"{name} in {listed(whose, 4)}"] if whose else []
    said = (
        f"Some kept channels were interpolated: {'; '.join(cases)}. There they hold their "
        "neighbours' signals, so the montage alone may score otherwise."
    )
    return [said] if cases else []
