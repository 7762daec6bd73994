"""Find parts of names, such as `P3` or `S1`, that look like a subject but may be a task or a
session."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from jaxsel.base.checks import InputError, listed
from jaxsel.data.sources.spellings import names_no_person, session_in, stem_of, told_by

_SHORT = re.compile(r"[sp]\d+", re.IGNORECASE)
# Potentials that tasks are named after. P1 and P2 are far more often the first participants.
_POTENTIAL = re.compile(r"p(3|50|100|200|600)", re.IGNORECASE)


class _Around(NamedTuple):
    """A name's short spelling of a subject, and what else in it may tell a person."""

    path: Path
    before: str
    part: str
    after: str


def without_false_subjects(paths: Sequence[Path]) -> list[Path]:
    """Take a part such as `P3` out of the names, if it is the same in all and the numbers before it
    are not.

    `1_P3` and `2_P3` are two people.
    """
    found = _short_subjects(paths)
    if len({each.part.casefold() for each in found}) != 1 or not _numbers_before(found):
        return list(paths)
    part = re.compile(rf"[ _-]*(?<![a-z\d]){found[0].part}(?!\d)(?:[ab](?![a-z]))?", re.IGNORECASE)
    own = {each.path for each in found if each.before}
    return [path.with_name(part.sub("", path.name, 1)) if path in own else path for path in paths]


def refuse_ambiguous_subjects(top: Path, paths: Sequence[Path]) -> None:
    """Refuse names that are as likely one person's as several people's. `paths` are below `top`."""
    found = _short_subjects(paths)
    by_part: dict[str, list[_Around]] = defaultdict(list)
    for each in found:
        by_part[each.part.casefold()].append(each)
    for part, own in by_part.items():
        form = rf"{own[0].part[0]}\d+"
        if numbers := _numbers_before(own):
            # As in 1_S1, 1_S2, 2_S1 and 2_S2. A number that never comes again counts the files.
            is_grid = any(each.before in numbers and each.part.casefold() != part for each in found)
            if is_grid or (len(by_part) == 1 and part[1] == "0"):
                shown = {each.before: each.path for each in own}
                raise _ambiguous(top, shown.values(), form, rf"(?P<subject>.+?)[ _.-]*{form}")
        elif len(by_part) == 1 and _POTENTIAL.fullmatch(part):
            shown = {each.after: each.path for each in own if each.after}
            if len(shown) > 1 and len({each.path.parent for each in own}) == 1:
                of_people = rf"{form}[ab]?[ _.-]*(?P<subject>[^ _.-]+)"
                raise _ambiguous(top, shown.values(), form, of_people)


def _ambiguous(top: Path, paths: Iterable[Path], form: str, of_people: str) -> InputError:
    return InputError(
        f"{top}: {listed((path.name for path in paths), 3)} may be one person's or "
        f"different people's; set files.pattern in a recipe, or --pattern of init, to "
        f"'(?P<subject>{form})' for one person, or to '{of_people}' for different people"
    )


def _short_subjects(paths: Sequence[Path]) -> list[_Around]:
    found = []
    for path in paths:
        stem = stem_of(path)
        part = told_by(stem)[0].get("subject", "")
        # One of several folders that has that name vouches for it.
        if _SHORT.fullmatch(part) and part.casefold() not in map(str.casefold, path.parent.parts):
            before, after = re.split(rf"(?<![A-Za-z\d]){part}(?!\d)", stem, maxsplit=1)
            found.append(_Around(path, _unexplained(before), part, _unexplained(after)))
    return found


def _unexplained(text: str) -> str:
    """Return what is left without any run, session, date or condition."""
    told, rest = told_by(text)
    rest = session_in(rest)[1]
    return told.get("subject") or ("" if names_no_person(rest) else rest)


def _numbers_before(found: Sequence[_Around]) -> set[str]:
    """Return the numbers that stand before the part, if they differ.

    Words there are read as groups.
    """
    numbers = {each.before for each in found if re.search(r"\d", each.before)}
    return numbers if len(numbers) > 1 else set()
