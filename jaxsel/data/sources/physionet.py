"""Fetch PhysioNet's motor imagery recordings through MNE."""

from pathlib import Path

import mne

from jaxsel.base.checks import InputError, numbers_in
from jaxsel.base.progress import progress_bar
from jaxsel.data.recipes.recipe import Recipe

_N_SUBJECTS, _N_RUNS = 109, 14
DEFAULT_RECIPE = Path("physionet_left_right")


def download(subjects: str, recipe: Recipe, folder: Path | None) -> list[Path]:
    """`subjects` is like `1-3,7`. Files that are already in MNE's data folder are not fetched."""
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
        with progress_bar("Downloading", in_logs=False) as progress:
            for count, number in enumerate(numbers, start=1):
                paths += mne.datasets.eegbci.load_data(
                    [number], runs, path=folder and str(folder), update_path=False, verbose="error"
                )
                progress(count / len(numbers))
    except (OSError, ValueError) as error:
        raise InputError(f"PhysioNet could not be downloaded ({error})") from error
    return [Path(path) for path in paths]
