"""The notes that `prepare` prints about a recording and its recipe."""

from collections.abc import Sequence

from jaxsel.base.checks import listed, no_effect
from jaxsel.data.features.base import Band
from jaxsel.data.recipes.recipe import Recipe
from jaxsel.data.signals.channel_types import BRAIN_TYPES
from jaxsel.data.signals.preprocessing import Preprocessing
from jaxsel.data.signals.recording import Recording
from jaxsel.data.sources.files import SubjectFiles

UNIT_NAMES = {"V": "volts", "mV": "millivolts", "uV": "microvolts"}


def remarks_on(recording: Recording, steps: Preprocessing) -> list[str]:
    brain, _, wanted = steps.roles(recording)
    notes = []
    unit = recording.likely_unit()
    if others := [
        f"{name} ({kind})"
        for name, kind in zip(recording.channels, recording.types, strict=True)
        if kind not in (*BRAIN_TYPES, "bad") and name not in (*brain, *wanted)
    ]:
        notes.append(f"Left out as not EEG: {listed(others, 30)}; preprocessing.eeg overrides that")
    if odd := steps.strangers(recording):
        notes.append(
            f"Left out, as they are not named like the other electrodes: {listed(odd, 30)}; "
            "preprocessing.eeg keeps them"
        )
    if bad := recording.of_type("bad"):
        notes.append(f"Left out, as a run marks them as bad: {listed(sorted(bad), 30)}")
    if not recording.unit:
        notes.append(f"No unit is stated; by their size, the signals are in {UNIT_NAMES[unit]}")
    return notes


def odd_size(recording: Recording) -> list[str]:
    unit = recording.likely_unit()
    note = f"EEG in {UNIT_NAMES[unit]} is not of this size; set input.unit"
    return [] if recording.could_be_in(unit) else [note]


def filtered_away(bands: Sequence[Band], pass_band: tuple[float, float] | None) -> list[str]:
    low, high = pass_band or (0, float("inf"))
    outside = [band.name for band in bands if band.high_hz < low or band.low_hz > high]
    note = f"The file was filtered to {low:g} to {high:g} Hz, so little is left of"
    return [f"{note} {listed(dict.fromkeys(outside), 6)}"] if outside else []


def idle_keys(recipe: Recipe, files: SubjectFiles, is_table: bool) -> list[str]:
    """Return a warning for the keys outside `[input]` that have no effect on these files."""
    if is_table:
        sections = ("preprocessing", "epochs", "features", "covariances", "bank")
        given = [f"[{key}]" for key in sections if getattr(recipe, key) != getattr(Recipe(), key)]
        is_text = files.sources[0].path.suffix.lower() not in (".npy", ".npz", ".mat")
        given += [path.name for path in files.true_labels if is_text]
        if recipe.files.test:
            given.append("files.test")
        if files.sources[0].label:
            given.append("the label in files.pattern")
        return no_effect(given, "a table of features")
    steps = recipe.preprocessing
    epochs = recipe.epochs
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
