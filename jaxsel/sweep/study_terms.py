"""Rewords messages for the author of a study file, who has keys and not `select`'s options.

Messages are written for `select`, and stores keep some of them, so they are reworded on their way
out of a sweep.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from jaxsel.base.checks import InputError
from jaxsel.evaluation.doubts import CHECKS
from jaxsel.selection.declarations import declarations
from jaxsel.selection.settings import Settings
from jaxsel.sweep.from_settings import PROTOCOLS
from jaxsel.sweep.settings import ScoringSettings, SetupSettings, TableSettings

# The key in a study for each option of `select` that has one.
STUDY_KEYS = {
    **{
        each.option: each.name
        for each in declarations(SetupSettings, Settings, ScoringSettings).values()
        if each.in_study
    },
    **{each.option: f"input.{each.name}" for each in declarations(TableSettings).values()},
}
_TERMS = {
    **{option: f"`{key}`" for option, key in STUDY_KEYS.items()},
    # Options with their values.
    **{f"--protocol {name}": f'`protocol = "{name}"`' for name in PROTOCOLS},
    **{f"--ignore {check}": f'`ignore = ["{check}"]`' for check in CHECKS},
    "--cohort": '`protocol = "cohort"`',
    "`select --impute`": "`impute = true`",
    # The arguments of `Selector`.
    "Selector(impute=True)": "`impute = true`",
    "as `groups`": "as `input.group`",
    "keep_features": "keep",
    "initial_features": "start",
}
_LONGEST_FIRST = sorted(_TERMS, key=len, reverse=True)
_TERM = re.compile(rf"(?<![\w'/-])({'|'.join(map(re.escape, _LONGEST_FIRST))})(?![\w'/-])")


def in_study_terms(message: str) -> str:
    return _TERM.sub(lambda found: _TERMS[found[1]], message)


@contextmanager
def errors_in_study_terms() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if (reworded := in_study_terms(str(error))) == str(error):
            raise
        raise InputError(reworded) from error
