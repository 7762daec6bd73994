"""What can still be told of a subject that was stored without its blocks and caveats."""

import dataclasses

from jaxsel.base.checks import listed
from jaxsel.data.signals.channel_types import type_by_name
from jaxsel.data.subject import Subject
from jaxsel.data.tables.columns import kind_by_name

_SHARING = "epochs overlap the one before", "Neighbouring windows are alike"


def with_late_caveats(subject: Subject) -> Subject:
    caveats = []
    if any(sign in note for sign in _SHARING for note in subject.notes):
        caveats.append(
            "Some trials overlap or are neighbouring windows, and the store does not say which, so "
            "a fold may test what it trained on. Prepare it again."
        )
    is_other = type_by_name if subject.sensors else kind_by_name
    if others := [name for name in subject.channel_names if is_other(name)]:
        caveats.append(
            f"The store has features of {listed(others)}, which are no EEG and can give the "
            "classes away. Prepare it again."
        )
    return dataclasses.replace(subject, caveats=tuple(caveats))
