"""The words by which names tell subjects, sessions, runs, tasks and groups of people."""

import re
from pathlib import Path

from jaxsel.data.signals.channels import words_in
from jaxsel.data.subject import without_zeros

# BIDS's spellings go first, so that the session in `ses-S001` is not taken for a subject.
_SPELLINGS = [
    (kind, re.compile(rf"(?<![a-z]){form}", re.IGNORECASE))
    for kind, form in (
        ("task", r"task-([a-z\d+]+)"),
        ("session", r"ses-([a-z\d+]+)"),
        ("subject", r"(sub-[a-z\d+]+)"),
        ("session", r"(?:session|sess|ses|day)[ _-]?(\d+)"),
        ("run", r"(?:run|block)[ _-]?(\d+)"),
        ("subject", r"((?:subject|subj|sub|participant|patient|vp)[ _-]?\d+)"),
        ("subject", r"(?<!\d)((?!p300)[sp]\d+)"),
        ("run", r"r(\d+)"),
    )
]
_ENDING = re.compile(r"([_-](i?eeg|raw|epo))+$", re.IGNORECASE)
_MONTH, _DAY, _YEAR = r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])", r"(?:19|20)\d\d"
_SESSION = re.compile(
    rf"(?<!\d)({_YEAR}[-_.]?{_MONTH}[-_.]?{_DAY}|{_DAY}[-_.]?{_DAY}[-_.]?{_YEAR})"
    r"(?:[T_ -]+\d\d(?:[-_.:]?\d\d){1,2})?(?!\d)"
    r"|(?<![a-z])((?:visit|week|night|month)[ _-]?\d{1,2}(?![a-z\d])"
    r"|(?:pre|post|before|after|follow-?up|retest|morning|evening|"
    r"(?:mon|tues|wednes|thurs|fri|satur|sun)day)(?![a-z]))",
    re.IGNORECASE,
)
_CONTROLS = re.compile(r"(control|ctrl|ctl)s?|con|cn|h|hc|healthy|normal|nc|td|well")
_GROUPS = re.compile(
    rf"{_CONTROLS.pattern}|(patient|pat|case|group|grp|g|site|cent(?:er|re)|lab|cohort|athlete|expert|novice|smoker|alcoholic)s?|ill|"
    r"sick|mdd|depress\w+|adhd|asd|autis\w+|ad|alzheimer\w*|mci|ftd|dementia|pd|parkinson\w*|sz|"
    r"scz|sch|schizo\w*|epilep\w+|stroke|ocd|ptsd|young|old|elderly|(fe)?male"
)
# What one person may do, or what may be done to their recording.
_CONDITIONS = re.compile(
    r"rest(ing)?|base(line)?|task|eyes?|open(ed)?|closed?|eo|ec|rs|left|right|hands?|feet|foot|"
    r"tongue|mi|me|motor|imag\w+|exec\w*|real|move(ment)?|ssvep|erp|oddball|calib\w*|o(n|ff)(line)?|"
    r"train(ing)?|test|eval\w*|feedback|sham|active|placebo|drug|low|medium|high|easy|hard|"
    r"awake|sleep|relax\w*|focus\w*|stress\w*|math|arithmetic|stroop|(non)?targets?|cond(ition)?|"
    r"positive|negative|neutral|happy|sad|fatigue|visual|auditory"
)
_PLAIN = re.compile(
    r"i?eeg|data(set)?|raw|rec(ord(ing)?)?s?|clean(ed)?|filt(ered)?|epo(chs)?|file|signals?|exp"
)


def stem_of(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def told_by(name: str) -> tuple[dict[str, str], str]:
    """Return the subject, session, run and task that a name spells, and what is left of it."""
    told: dict[str, str] = {}
    for kind, spelling in _SPELLINGS:
        if kind not in told and (found := spelling.search(name)):
            told[kind] = found[1]
            name = f"{name[: found.start()]}_{name[found.end() :]}"
    if "run" in told:
        told["run"] = without_zeros(told["run"])
    return told, re.sub(r"[ _-]{2,}", "_", _ENDING.sub("", name)).strip(" _-.")


def session_in(name: str) -> tuple[str | None, str]:
    """Return a date or a word such as `post`, which may name a session, and the rest."""
    if not (found := _SESSION.search(name)):
        return None, name
    rest = f"{name[: found.start()]}_{name[found.end() :]}"
    return found[1] or found[2], re.sub(r"[][() _-]{2,}", "_", rest).strip("[]() _-.")


def names_a_group(name: str) -> bool:
    """Whether a name has a word such as `controls` or `MDD`."""
    return any(map(_GROUPS.fullmatch, words_in(name)))


def names_controls(name: str) -> bool:
    """Whether a class of this name is that of the controls."""
    return name.casefold() in ("c", "no", "false") or any(map(_CONTROLS.fullmatch, words_in(name)))


def names_no_person(name: str) -> bool:
    """Whether a name only tells a task, a condition or a kind of file, as `eyes_open_raw` does."""
    words = [word for word in words_in(name) if not word.isdecimal()]
    return bool(words) and all(_CONDITIONS.fullmatch(w) or _PLAIN.fullmatch(w) for w in words)
