"""The benchmarks' real data. `PROBLEMS` have about 300 trials x 256 standardized features."""

import bz2
import io
import itertools
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TypeAlias

import mne
import numpy as np
import scipy.io
import scipy.linalg
from jaxtyping import Float, Int
from sklearn.preprocessing import scale

import jaxsel
from jaxsel.cli.prepare import prepare
from jaxsel.data.features import PSD, BandPower
from jaxsel.data.prepare import prepare_subjects
from jaxsel.data.readers.files import read_file
from jaxsel.data.readers.options import Input
from jaxsel.data.recipes.recipe import Recipe, read_recipe
from jaxsel.data.signals.epochs import Epoching
from jaxsel.data.signals.excerpts import Span, read_excerpts, with_paper_defaults
from jaxsel.data.signals.preprocessing import Preprocessing
from jaxsel.data.sources.files import sort_files
from jaxsel.data.subject import Subject
from jaxsel.data.tables.features_in import opened_features

Problem: TypeAlias = tuple[Float[np.ndarray, "trials features"], Int[np.ndarray, " trials"]]

RECIPES = Path(__file__).parents[1] / "data_prep"
LEFT_RIGHT = RECIPES / "physionet_left_right.toml"
COHORT, _COHORT_RUNS = "cohort/*.edf.bz2", 3


def data_folder() -> Path:
    if "JAXSEL_TEST_DATA" not in os.environ:
        sys.exit("Set JAXSEL_TEST_DATA to the folder of public recordings (docs/development.md).")
    return Path(os.environ["JAXSEL_TEST_DATA"])


def physionet() -> Problem:
    """Three subjects' six imagery runs, T1 against T2: 64 channels x 4 bands."""
    bands = {"theta": (4, 8), "mu": (8, 13), "low_beta": (13, 20), "high_beta": (20, 30)}
    X, y = _pooled_physionet(features=[BandPower(bands=bands)])
    return scale(X), y


def three_classes() -> Problem:
    """The adaptive GA paper's size and features: 100 trials each of rest, T1 and T2 from the same
    runs, with two bands at six electrodes."""
    channels = ["C3", "C4", "P3", "P4", "Cz", "Pz"]
    X, y = _pooled_physionet(
        preprocessing=Preprocessing(reference=["average"], channels=channels),
        epochs=Epoching(events={name: name for name in ("T0", "T1", "T2")}, start=0.5, stop=3.5),
        features=[BandPower(bands={"mu": (8, 12), "beta": (18, 26)})],
    )
    rng = np.random.default_rng(0)
    rows = np.hstack([rng.choice(np.flatnonzero(y == k), 100, replace=False) for k in range(3)])
    return scale(X[rows]), y[rows]


def _pooled_physionet(**changes: object) -> Problem:
    recipe = read_recipe(LEFT_RIGHT).model_copy(update=changes)
    files = sorted(data_folder().glob("physionet/*/*.edf"))
    study, _ = sort_files(files, recipe.files.model_copy(update={"runs": None}))
    subjects = [subject for each in study for subject in prepare_subjects(each, recipe)]
    return np.vstack([s.X for s in subjects]), np.hstack([s.labels for s in subjects])


def prepared(recipe_name: str, pattern: str, **changes: object) -> list[Subject]:
    recipe = read_recipe(RECIPES / f"{recipe_name}.toml").model_copy(update=changes)
    study, _ = sort_files(sorted(data_folder().glob(pattern)), recipe.files)
    return [subject for each in study for subject in prepare_subjects(each, recipe)]


def physionet_subjects(task: str) -> list[Subject]:
    return prepared(f"physionet_{task}", "physionet/*/*.edf")


def adhd() -> list[Subject]:
    """30 children with ADHD and 30 controls, by the recipe `resting`."""
    channels = "Fp1 Fp2 F3 F4 C3 C4 P3 P4 O1 O2 F7 F8 T7 T8 P7 P8 Fz Cz Pz"
    return prepared("resting", "adhd/*/*.mat", input=Input(rate=128, channels=channels.split()))


def motor_panel() -> dict[str, Problem]:
    """Log band power of three RIKEN subjects, and of two tasks of three PhysioNet subjects."""
    panel = {each.name: (each.X, each.labels) for each in prepared("riken", "riken/*.mat")}
    for task in ("left_right", "fists_feet"):
        panel |= {f"{each.name} {task}": (each.X, each.labels) for each in physionet_subjects(task)}
    return panel


def other_contrasts() -> dict[str, Problem]:
    """Eight tasks per PhysioNet subject that are not in the panel: each hand against both fists and
    both feet, and each of those four against half of its runs' rests."""
    epochs = Epoching(events={name: name for name in ("T0", "T1", "T2")}, start=0.5, stop=3.5)
    trials: dict[str, dict[str, np.ndarray]] = {}
    for task in ("left_right", "fists_feet"):
        for each in prepared(f"physionet_{task}", "physionet/*/*.edf", epochs=epochs):
            for index, name in enumerate(task.split("_")):
                trials.setdefault(each.name, {})[name] = each.X[each.labels == index + 1]
                trials[each.name][f"rest near {name}"] = each.X[each.labels == 0][index::2]
    pairs = [*itertools.product(("left", "right"), ("fists", "feet"))]
    pairs += [(name, f"rest near {name}") for name in ("left", "right", "fists", "feet")]
    return {
        f"{subject} {a}, {b}": (
            np.r_[own[a], own[b]],
            np.repeat([0, 1], [len(own[a]), len(own[b])]),
        )
        for subject, own in trials.items()
        for a, b in pairs
    }


def table(name: str) -> Problem:
    with opened_features(data_folder() / "tables" / name, Input(), allow_missing=False) as store:
        (subject,) = store.values()
    return subject.X, subject.labels


def physionet_covariances(
    task: str,
) -> dict[str, tuple[Float[np.ndarray, "trials 64 64"], Int[np.ndarray, " trials"]]]:
    """From 8 to 30 Hz, in square microvolts."""
    return {
        each.name: (1e12 * each.covariances[:, 0].astype(float), each.labels)
        for each in physionet_subjects(task)
    }


@contextmanager
def recordings(pattern: str, n_subjects: int | None = None) -> Iterator[list[Path]]:
    """The cohort's are unpacked for the time being, and only those of its first `n_subjects`."""
    found = sorted(data_folder().glob(pattern))
    if pattern != COHORT:
        yield found
        return
    with tempfile.TemporaryDirectory() as unpacked:
        for packed in found[: n_subjects and _COHORT_RUNS * n_subjects]:
            Path(unpacked, packed.stem).write_bytes(bz2.decompress(packed.read_bytes()))
        yield sorted(Path(unpacked).iterdir())


def cohort_store(recipe_name: str, folder: Path) -> Path:
    """PhysioNet's subjects 1 to 40, prepared into this folder."""
    store = folder / f"{recipe_name}.h5"
    with recordings(COHORT) as files, redirect_stdout(io.StringIO()):
        prepare(store, files, RECIPES / f"{recipe_name}.toml")
    return store


def sessions_store(output: Path, **tables: object) -> Path:
    """Four subjects of BCI Competition IV 2b, with five sessions each."""
    jaxsel.prepare(data_folder() / "sessions", {"input": {"unit": "uV"}, **tables}, output=output)
    return output


def ssvep_store(output: Path, **tables: object) -> Path:
    """Four subjects with two sessions each, who rest or look at one of three flickering lights."""

    def with_events(path: Path) -> mne.io.Raw:
        raw = mne.io.read_raw_fif(path, verbose="error")
        events = mne.read_events(str(path).replace("_raw.fif", "-eve.fif"))
        return raw.set_annotations(
            mne.annotations_from_events(events, raw.info["sfreq"], first_samp=raw.first_samp)
        )

    subjects = {
        folder.name: {
            str(number): [with_events(path)]
            for number, path in enumerate(sorted(folder.glob("*_raw.fif")), start=1)
        }
        for folder in sorted(data_folder().glob("ssvep/subject*"))
    }
    events = {"1": "rest", "2": "13 Hz", "3": "21 Hz", "4": "17 Hz"}
    recipe = {"epochs": {"events": events, "start": 2, "stop": 5}, **tables}
    jaxsel.prepare(subjects, recipe, output=output)
    return output


def graz() -> dict[str, tuple[Float[np.ndarray, "trials 22 22"], Int[np.ndarray, " trials"]]]:
    """BCI Competition IV 2a, left against right hand. The files hold matrix logarithms."""
    rows, columns = np.triu_indices(22)
    found = {}
    for folder in sorted(data_folder().glob("graz/A*")):
        entries = np.load(folder / "data.npy") / np.where(rows == columns, 1, np.sqrt(2))
        logarithms = np.zeros((len(entries), 22, 22))
        logarithms[:, rows, columns] = logarithms[:, columns, rows] = entries
        labels = np.unique(np.load(folder / "labels.npy").ravel(), return_inverse=True)[1]
        found[folder.name] = scipy.linalg.expm(logarithms), labels
    return found


def emotiv() -> Float[np.ndarray, "subjects channels samples"]:
    """As `jaxsel electrodes` reads them."""
    recipe = with_paper_defaults(Recipe())
    study, _ = sort_files(sorted(data_folder().glob("emotiv/*/*.zip")), recipe.files)
    return np.array(list(read_excerpts(study, recipe, Span()).signals.values()))


def riken() -> Problem:
    """Subjects B and H, left against right hand: the spectra of C3 and C4."""
    features, labels = [], []
    for name in ("SubB_6chan_2LR.mat", "SubH_6chan_2LR.mat"):
        content = scipy.io.loadmat(data_folder() / "riken" / name, simplify_cells=True)
        signals = content["EEGDATA"].transpose(2, 0, 1)[:, [0, 2]]
        features.append(_spectra(signals, content["Info"]["srate"]))
        labels.append(content["LABELS"].astype(int) - 1)
    return np.vstack(features), np.hstack(labels)


def competition_ia() -> Problem:
    """BCI Competition II, Ia, training file: the spectra of its fourth and sixth channels."""
    recording = read_file(data_folder() / "bci2" / "SelfRegulationSCP1_TRAIN.ts", Input())
    labels = [int(event.code == "positivity") for event in recording.events]
    return _spectra(recording.signals[:, [3, 5]], 256), np.array(labels)


def _spectra(
    signals: Float[np.ndarray, "trials channels samples"], rate: float
) -> Float[np.ndarray, "trials features"]:
    """128 log densities per channel, from windows of 125 samples, as in the LA-DE paper."""
    step = rate / 256
    psd = PSD(segment=125 / rate, resolution=step, low=step / 2, high=rate / 2)
    return scale(psd.compute(signals, rate).values.reshape(len(signals), -1))


PROBLEMS: dict[str, Callable[[], Problem]] = {
    "PhysioNet": physionet,
    "RIKEN": riken,
    "Ia": competition_ia,
}


def regression_problems() -> dict[str, list[tuple[np.ndarray, np.ndarray]]]:
    """The ten recordings of SEED-VIG, and two tables, each as features and a continuous target."""
    recordings = map(np.load, sorted(data_folder().glob("vigilance/*.npz")))
    problems = {
        "Vigilance": [
            (one["entropy"].reshape(len(one["perclos"]), -1), one["perclos"]) for one in recordings
        ]
    }
    for name, file in (("Gas", "gas"), ("Pumadyn", "pumadyn32nm")):
        rows = np.loadtxt(data_folder() / "tables" / f"{file}.csv.gz", delimiter=",")
        problems[name] = [(rows[:, :-1], rows[:, -1])]
    return problems
