"""What filtering from the past alone costs: a stream's decisions at the events, beside `predict`.

Each model comes from `jaxsel select FOLDER`, and is tested on a later recording.
"""

import itertools
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np
from numpy import ndarray as Array
from sklearn.metrics import balanced_accuracy_score

from benchmarks.in_use import imagery_runs, model_of, spellers, ssvep_sessions
from benchmarks.real_data import COHORT, recordings
from benchmarks.speed.stream import MOTOR_STRIP
from benchmarks.timing import machine, markdown
from jaxsel.models.trained import TrainedModel

Problem = tuple[list[mne.io.Raw], mne.io.Raw]  # to train on, and to test


def streamed(model: TrainedModel, raw: mne.io.Raw) -> Array:
    """Return the class at each event, from a stream that has had all samples before it."""
    samples, rate, said = raw.get_data(), raw.info["sfreq"], []
    first = model.stream().push(samples[:, : round(10 * rate)])[0]
    for onset in raw.annotations.onset - raw.first_time:
        # Its second decision is then due at the trial's end.
        stream = model.stream(onset - first.onset) if onset > first.onset else model.stream()
        end = round((onset - first.onset + first.time) * rate)
        said.append(stream.push(samples[:, :end])[-1].predicted)
    return np.array(said)


def speller_halves() -> Iterator[Problem]:
    for raw in spellers():
        middle = raw.times[-1] / 2
        yield [raw.copy().crop(0, middle)], raw.copy().crop(middle + 1)


def imagery() -> Iterator[Problem]:
    with recordings(COHORT) as paths:
        for _, own in itertools.groupby(paths, lambda path: path.name[:4]):
            *earlier, later = imagery_runs(list(own), MOTOR_STRIP)
            yield earlier, later


def scores(earlier: list[mne.io.Raw], later: mne.io.Raw) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        model = model_of(earlier, Path(folder))
    events = later.annotations
    is_whole = events.onset - later.first_time + model.origin["span"][1] < later.times[-1]
    events.delete(np.flatnonzero(~is_whole | ~np.isin(list(events.description), model.classes)))
    both_ways, causal = model.predict(later, as_is=True), streamed(model, later)
    true = list(events.description)
    found = (balanced_accuracy_score(true, said) for said in (both_ways, causal))
    return [*found, np.mean(both_ways == causal), len(true)]


def main() -> None:
    warnings.simplefilter("ignore")
    problems = {
        "P300 speller, the second half": speller_halves(),
        "SSVEP, a new session": (([first], second) for first, second in ssvep_sessions()),
        "Motor imagery at 8 electrodes, the third run": imagery(),
    }
    rows = [["Data", "Trials", "`predict`", "A stream", "The same class"]]
    for name, own in problems.items():
        *shares, counts = np.transpose([scores(*problem) for problem in own])
        rows.append([name, f"{counts.sum():,.0f}", *(f"{100 * one.mean():.1f}" for one in shares)])
    print(f"{machine('jax', 'scipy')}\n\n{markdown(rows)}")


if __name__ == "__main__":
    main()
