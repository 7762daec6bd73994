"""Fetch PhysioNet's motor imagery recordings through MNE."""

from functools import partial
from importlib.resources import files
from pathlib import Path

import pooch
from mne.datasets.eegbci import eegbci

from jaxsel.base.checks import InputError, numbers_in
from jaxsel.base.progress import progress_bar
from jaxsel.data.recipes.recipe import Recipe
from jaxsel.data.sources.downloads import quiet_downloads

_N_SUBJECTS = 109
_N_RUNS = 14
DEFAULT_RECIPE = Path("physionet_left_right")


def download(subjects: str, recipe: Recipe, folder: Path | None) -> list[Path]:
    """Fetch these subjects' runs, and return their files.

    `subjects` is like `1-3,7`. Files that are whole in MNE's data folder are not fetched.
    """
    numbers = numbers_in(subjects, _N_SUBJECTS)
    if not numbers:
        raise InputError(f"--physionet takes subjects from 1 to {_N_SUBJECTS}, as in 1-3,7")
    runs = [run for run in range(1, _N_RUNS + 1) if recipe.files.wants(str(run))]
    if recipe.files.runs is None or not runs:
        raise InputError(f"--physionet needs the recipe's files.runs, from 1 to {_N_RUNS}")
    paths = []
    try:
        if folder is not None:
            folder.mkdir(parents=True, exist_ok=True)
        with quiet_downloads(), progress_bar("Downloading", in_logs=False) as progress:
            checksums = _checksums()
            for count, number in enumerate(numbers, start=1):
                paths += [_fetched(number, run, folder, checksums) for run in runs]
                progress(count / len(numbers))
    except (OSError, ValueError) as error:
        raise InputError(f"PhysioNet could not be downloaded ({error})") from error
    return paths


def _checksums() -> dict[str, str]:
    """Return the SHA-256 of each file, by its name within the data set."""
    listing = pooch.Pooch("", "")
    listing.load_registry(files("mne").joinpath("data", "eegbci_checksums.txt"))
    return listing.registry


def _fetched(subject: int, run: int, folder: Path | None, checksums: dict[str, str]) -> Path:
    """Return one run's file, and fetch it if it is missing or damaged.

    MNE checks what it downloads, but takes any file that is already there, even a cut one.
    """
    load = partial(
        eegbci.load_data,
        [subject],
        [run],
        path=folder and str(folder),
        base_url=eegbci.EEGMI_URL,
        update_path=False,
        verbose="error",
    )
    path = Path(load()[0])
    if pooch.file_hash(str(path)) != checksums[f"{path.parent.name}/{path.name}"]:
        load(force_update=True)
    return path
