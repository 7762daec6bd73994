"""Whether the checks of the data stay silent on the real sets, find real people whose names were
taken away, and grow linearly with the trials."""

import sys
import time
from collections.abc import Iterator, Mapping

import numpy as np

import jaxsel
from benchmarks.real_data import COHORT, data_folder, graz, recordings
from jaxsel.data.subject import Subject
from jaxsel.evaluation.doubts import Examined
from jaxsel.evaluation.pool import is_one_class_per_subject, pooled
from jaxsel.evaluation.protocols import Protocol
from jaxsel.evaluation.relatives import examined, examined_arrays, repeating_subjects
from jaxsel.evaluation.visits import people_of, visit_notes
from jaxsel.selection.settings import Settings
from jaxsel.selection.trials import checked_trials

_ADHD = {
    "files": {"pattern": r"(?P<label>ADHD|Control)/(?P<subject>\w+)"},
    "input": {"rate": 128},
    "epochs": {"window": 4},
}
_SETS = [
    *((COHORT, name) for name in ("physionet_cohort", "physionet_left_right", "physionet_bank")),
    *(("physionet", f"physionet_{task}") for task in ("fists_feet", "four_classes")),
    *(("bci2/*SCP1*", f"bci2_ia{ending}") for ending in ("", "_signal", "_potentials")),
    *(("bci2/*SCP2*", f"bci2_ib{ending}") for ending in ("", "_signal")),
    ("riken/*.mat", "riken"),
    ("sessions", {"input": {"unit": "uV"}, "bank": {}}),
    ("ssvep", {"epochs": {"start": 2, "stop": 5}, "bank": {"kinds": ["ssvep"]}}),
    ("p300", "muse_p300"),
    ("consumer/*.arff", "eye_state"),
    ("emotiv", {}),
    ("adhd", _ADHD),
    *((f"tables/{name}", {}) for name in ("colon.mat", "madelon.mat", "ionosphere.csv")),
    ("speller", {"epochs": {"start": 0, "stop": 0.8}, "features": [{"kind": "window_means"}]}),
]
_IN_RANDOM_ORDER = COHORT, "physionet", "riken/*.mat"


def alarms(store: Mapping[str, Subject]) -> Iterator[list[str]]:
    """Yield what is said of each subject, in each form and with or without its official split."""
    subjects = list(store.values())
    for subject in [pooled(subjects)] if is_one_class_per_subject(store) else subjects:
        forms = {"ridge": "table"}
        forms |= {} if subject.covariances is None else {"tangent-ridge": "covariances"}
        forms |= {} if subject.bank is None else {"bank-ridge": "bank"}
        for classifier, kind in forms.items():
            for protocol in [Protocol(), *([] if subject.is_test is None else [Protocol(folds=5)])]:
                found = protocol.examined(subject.seen_as(kind), Settings(classifier=classifier))
                left_out = [note for note in subject.notes if "the labels follow" in note]
                yield [*left_out, *said_by(found)]
    if len(subjects) > 1:
        repeats = repeating_subjects((subject.name, subject.X) for subject in subjects)
        yield [*repeats.values(), *visit_notes(people_of(list(store)))]


def said_by(found: Examined) -> list[str]:
    return [*found.notes, *(doubt.cause for doubt in found.doubts)]


def when_sorted(X: np.ndarray, y: np.ndarray) -> list[str]:
    """Return what is said of trials that were recorded in a random order, and sorted by class."""
    order = y.argsort(kind="stable")
    return said_by(examined_arrays(checked_trials(X[order], y[order]), (), draws_folds=True))


def is_found_without_names(store: Mapping[str, Subject]) -> bool:
    """Give each person one class, and pool them with nothing to tell them apart."""
    X = np.vstack([subject.X for subject in store.values()])
    y = np.repeat(np.arange(len(store)) % 2, [len(subject.X) for subject in store.values()])
    return bool(said_by(examined(checked_trials(X, y))))


def main() -> None:
    said = [said_by(examined(checked_trials(X, y, kind="covariances"))) for X, y in graz().values()]
    tables = [(f"uci/{path.name}", {}) for path in sorted(data_folder().glob("uci/*.csv"))]
    for pattern, recipe in _SETS + tables:
        with recordings(pattern) as files:
            store = jaxsel.prepare(files, recipe)
        began = time.perf_counter()
        found = list(alarms(store))
        seconds = (time.perf_counter() - began) / len(found)
        if pattern in _IN_RANDOM_ORDER:
            found += [when_sorted(subject.X, subject.labels) for subject in store.values()]
        has_people = len(store) > 3 and len({one.feature_names for one in store.values()}) == 1
        hidden = f"; without names, found: {is_found_without_names(store)}" if has_people else ""
        print(
            f"{pattern}: {sum(map(bool, found))} alarms in {len(found)} checks of "
            f"{1e3 * seconds:.0f} ms{hidden}",
            *{line for lines in found for line in lines},
        )
        said += found
    print(
        f"{sum(map(bool, said))} alarms in {len(said)} checks of the sets in {data_folder().name}"
    )
    rng = np.random.default_rng(0)
    for n_trials in (1_000, 10_000, 100_000):
        X, rows = rng.standard_normal((n_trials, 64)), np.arange(n_trials)
        kinds = {
            "independent": (X, rows % 2),
            "near copies": (X[rows // 4] + X[::-1] / 50, rows // 4 % 2),
        }
        for kind, arrays in kinds.items():
            trials, began = checked_trials(*arrays), time.perf_counter()
            examined(trials)
            seconds = time.perf_counter() - began
            print(f"{n_trials:,} simulated trials x 64 features, {kind}: {seconds:.3f} s")
    if any(said):
        sys.exit("A check raised a false alarm.")


if __name__ == "__main__":
    main()
