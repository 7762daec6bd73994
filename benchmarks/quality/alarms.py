"""Whether the checks of the data stay silent on the real sets, find real people whose names were
taken away, and grow linearly with the trials."""

import sys
import time
from collections.abc import Iterator, Mapping

import numpy as np

import jaxsel
from benchmarks.real_data import COHORT, data_folder, graz, recordings
from jaxsel.data.subject import Subject
from jaxsel.data.tables.trials import checked_trials
from jaxsel.evaluation.protocols import Protocol, is_one_class_per_subject, pooled
from jaxsel.evaluation.relatives import among_subjects, examined
from jaxsel.selection.settings import Settings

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
]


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
                yield [*subject.caveats, *found.notes, *found.caveats]
    if len(subjects) > 1 and not is_one_class_per_subject(store):
        yield among_subjects({one.name: checked_trials(one.X, one.y) for one in subjects})


def is_found_without_names(store: Mapping[str, Subject]) -> bool:
    """Give each person one class, and pool them with nothing to tell them apart."""
    X = np.vstack([subject.X for subject in store.values()])
    y = np.repeat(np.arange(len(store)) % 2, [len(subject.X) for subject in store.values()])
    return bool(examined(checked_trials(X, y)).caveats)


def main() -> None:
    said = [
        list(examined(checked_trials(X, y, kind="covariances")).caveats) for X, y in graz().values()
    ]
    for pattern, recipe in _SETS:
        with recordings(pattern) as files:
            store = jaxsel.prepare(files, recipe)
        began = time.perf_counter()
        found = list(alarms(store))
        seconds = (time.perf_counter() - began) / len(found)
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
    for n_trials in (1_000, 10_000, 100_000):
        X = np.random.default_rng(0).standard_normal((n_trials, 64))
        trials, began = checked_trials(X, np.arange(n_trials) % 2), time.perf_counter()
        examined(trials)
        print(f"{n_trials:,} simulated trials x 64 features: {time.perf_counter() - began:.3f} s")
    if any(said):
        sys.exit("A check raised a false alarm.")


if __name__ == "__main__":
    main()
