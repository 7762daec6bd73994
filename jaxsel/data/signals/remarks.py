"""What `prepare` points out about a recording and its recipe."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from jaxsel.base.checks import listed, no_effect
from jaxsel.data.features.base import Band
from jaxsel.data.recipes.recipe import Recipe
from jaxsel.data.signals.channel_types import BRAIN_TYPES, strangers
from jaxsel.data.signals.channels import find_channels
from jaxsel.data.signals.preprocessing import Preprocessing
from jaxsel.data.signals.recording import Recording
from jaxsel.data.sources.files import SubjectFiles

UNIT_NAMES = {"V": "volts", "mV": "millivolts", "uV": "microvolts"}
_LARGEST_RATIO = 100  # between the amplitudes of two runs


def remarks_on(recording: Recording, steps: Preprocessing) -> tuple[list[str], list[str]]:
    """Notes, and caveats that bear on a score."""
    brain, _, wanted = steps.roles(recording)
    notes, unit = [], recording.likely_unit()
    if others := [
        f"{name} ({kind})"
        for name, kind in zip(recording.channels, recording.types, strict=True)
        if kind not in (*BRAIN_TYPES, "bad") and name not in (*brain, *wanted)
    ]:
        notes.append(f"Left out as not EEG: {listed(others, 30)}; preprocessing.eeg overrides that")
    if bad := recording.of_type("bad"):
        notes.append(f"Left out, as a run marks them as bad: {listed(sorted(bad), 30)}")
    if not recording.unit:
        notes.append(f"No unit is stated; by their size, the signals are in {UNIT_NAMES[unit]}")
    if not recording.could_be_in(unit):
        notes.append(f"Warning: EEG in {UNIT_NAMES[unit]} is not of this size; set input.unit")
    vouched = find_channels([*steps.eeg, *(steps.channels or ())], recording.channels)
    odd = [name for name in strangers(brain) if name not in vouched and name in wanted]
    caveat = (
        f"These are taken for EEG, but are not named like the other electrodes: {listed(odd)}. A "
        "channel that is no EEG can give the classes away; list each in preprocessing.exclude or "
        "preprocessing.eeg."
    )
    return notes, [caveat] * bool(odd)


def unit_caveats(spreads: Mapping[Path, float]) -> list[str]:
    """`spreads` are each run's typical standard deviation, in volts."""
    least, most = (pick(spreads, key=spreads.__getitem__) for pick in (min, max))
    caveat = (
        f"The signals of {most.name} are over {_LARGEST_RATIO} times those of {least.name}, so "
        "their units may differ, and the features would tell the runs apart."
    )
    return [caveat] * (0 < _LARGEST_RATIO * spreads[least] < spreads[most])


def filtered_away(bands: Sequence[Band], pass_band: tuple[float, float] | None) -> list[str]:
    low, high = pass_band or (0, float("inf"))
    outside = [band.name for band in bands if band.high_hz < low or band.low_hz > high]
    note = f"The file was filtered to {low:g} to {high:g} Hz, so little is left of"
    return [f"{note} {listed(dict.fromkeys(outside), 6)}"] * bool(outside)


def idle_keys(recipe: Recipe, files: SubjectFiles, is_table: bool) -> list[str]:
    """A warning for the keys outside `[input]` that have no effect on these files."""
    if is_table:
        sections = ("preprocessing", "epochs", "features", "covariances", "bank")
        given = [f"[{key}]" for key in sections if getattr(recipe, key) != getattr(Recipe(), key)]
        is_text = files.sources[0].path.suffix.lower() not in (".npy", ".npz", ".mat")
        given += [path.name for path in files.true_labels if is_text]
        given += ["files.test"] * bool(recipe.files.test)
        given += ["the label in files.pattern"] * bool(files.sources[0].label)
        return no_effect(given, "a table of features")
    steps, epochs = recipe.preprocessing, recipe.epochs
    runs = {source.run for source in files.sources}
    is_idle = {
        "files.test": recipe.files.test and not any(source.is_test for source in files.sources),
        "preprocessing.neighbours": steps.neighbours != Preprocessing().neighbours
        and steps.reference != ["laplacian"],
        "epochs.events": epochs.events
        and all(source.label and not source.is_listed for source in files.sources),
        "epochs.by_run": epochs.by_run
        and epochs.events
        and all(epochs.events_of(run) is epochs.events for run in runs),
    }
    return no_effect([key for key, value in is_idle.items() if value], "these files")
