"""Makes a `Setup` and a `Protocol` from the settings, for `select` and for a study alike."""

from collections.abc import Mapping, Sequence
from typing import Any, cast, get_args

from jaxsel.base.checks import InputError, unknown
from jaxsel.base.defaults import DEFAULT_SUBJECT_FOLDS
from jaxsel.evaluation.doubts import checked_names
from jaxsel.evaluation.protocols import WITHOUT_FOLDS, Protocol, ProtocolName
from jaxsel.selection.declarations import filled
from jaxsel.selection.settings import Settings
from jaxsel.sweep.methods import named_criterion
from jaxsel.sweep.settings import ScoringSettings, SetupSettings
from jaxsel.sweep.setups import Setup, default_sizes

PROTOCOLS: tuple[str, ...] = get_args(ProtocolName)


def make_setup(
    labels: Mapping[str, Any], values: Mapping[str, Any], plugins: Mapping[str, Any]
) -> Setup:
    """Make a setup from values by name. A setting without a value gets its default.

    Args:
        labels: The columns that name the setup in the results.
        values: The optimizer and the classifier as objects, and the declared settings.
        plugins: The user's functions, one of which the criterion may name.
    """
    own = filled(SetupSettings, values)
    translated = {
        "cv": own.inner_cv,
        "sizes": _sizes(own),
        "tune": own.tune,
        "criterion": named_criterion(values.get("criterion"), plugins),
    }
    settings = filled(Settings, {**values, **translated})
    return Setup(labels, settings, by=own.by, keep=own.keep, start=own.start)


def _sizes(settings: SetupSettings) -> Any:
    """Return the sizes to compare. A study's `sizes = false` asks for one search of any size."""
    if settings.sizes is False:
        return None
    return default_sizes(settings.by) if settings.sizes is None else settings.sizes


def make_protocol(
    scoring: ScoringSettings,
    has_group_column: bool,
    sessions: Mapping[str, Sequence[str]] | None = None,
) -> Protocol:
    """Check the settings of the scoring, and make its protocol. `sessions` lists their runs."""
    if scoring.protocol not in PROTOCOLS:
        raise InputError(f"protocol: {unknown('protocol', scoring.protocol, PROTOCOLS)}")
    if scoring.folds and scoring.protocol in WITHOUT_FOLDS:
        raise InputError(f"--folds cannot be used with --protocol {scoring.protocol}")
    return Protocol(
        name=cast(ProtocolName, scoring.protocol),
        folds=scoring.folds,
        sessions=sessions or None,
        groups_by_run=scoring.group_by_run or has_group_column,
        subject_folds=scoring.subject_folds or DEFAULT_SUBJECT_FOLDS,
        groups_by_session=scoring.group_by_session,
        ignore=checked_names(scoring.ignore),
    )
