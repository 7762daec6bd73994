"""Reword messages for the author of a study file, who has keys and not `select`'s options.

Messages are written for `select`, and stores keep some of them, so they are reworded on their way
out of a sweep.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from jaxsel.base.checks import InputError
from jaxsel.evaluation.doubts import CHECKS

STUDY_TERMS = {
    "--label": "`input.label`",
    "--drop": "`input.drop`",
    "--feature": "`input.features`",
    "--group-column": "`input.group`",
    "--sheet": "`input.sheet`",
    "--encoding": "`input.encoding`",
    "--decimal": "`input.decimal`",
    "--folds": "`folds`",
    "--cohort": '`protocol = "cohort"`',
    "--protocol k-fold": '`protocol = "k-fold"`',
    **{f"--ignore {check}": f'`ignore = ["{check}"]`' for check in CHECKS},
    "`select --impute`": "`impute = true`",
    "Selector(impute=True)": "`impute = true`",
    "as `groups`": "as `input.group`",
    "keep_features": "keep",
    "initial_features": "start",
}
_TERM = re.compile(rf"(?<![\w'/-])({'|'.join(map(re.escape, STUDY_TERMS))})(?![\w'/-])")


def in_study_terms(message: str) -> str:
    return _TERM.sub(lambda found: STUDY_TERMS[found[1]], message)


@contextmanager
def errors_in_study_terms() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if (reworded := in_study_terms(str(error))) == str(error):
            raise
        raise InputError(reworded) from error
