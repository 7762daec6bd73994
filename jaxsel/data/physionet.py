"""Fetch PhysioNet's motor imagery recordings through MNE."""

import re
from pathlib import Path

import mne

from jaxsel.base.progress import progress_bar
from jaxsel.data.recipe import Recipe, recipe_from

_N_SUBJECTS, _N_RUNS = 109, 14
LEFT_RIGHT = recipe_from(
    {
        "files": {"pattern": r"(?P<subject>S\d+)R(?P<run>\d+)", "runs": [4, 8, 12]},
        "preprocessing": {"reference": "average", "band_pass": {"low": 1, "high": 45}},
        "epochs": {"events": {"T1": "left", "T2": "right"}, "start": 0.5, "stop": 3.5},
        "covariances": {},
    }
)


def download(subjects: str, recipe: Recipe, folder: Path | None) -> list[Path]:
    """`subjects` is like `1-3,7`. Files that are already in MNE's data folder are not fetched."""
    numbers: list[int] = []
    for part in subjects.replace(" ", "").split(","):
        match = re.fullmatch(r"(\d+)(?:-(\d+))?", part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last <= _N_SUBJECTS:
            raise ValueError(f"--physionet takes subjects from 1 to {_N_SUBJECTS}, as in 1-3,7")
        numbers += range(first, last + 1)
    runs = [run for run in range(1, _N_RUNS + 1) if recipe.files.wants(str(run))]
    if recipe.files.runs is None or not runs:
        raise ValueError(f"--physionet needs the recipe's files.runs, from 1 to {_N_RUNS}")
    wanted, paths = sorted(set(numbers)), []
    try:
        if folder is not None:
            folder.mkdir(parents=True, exist_ok=True)
        with progress_bar("Downloading", in_logs=False) as progress:
            for count, number in enumerate(wanted, start=1):
                paths += mne.datasets.eegbci.load_data(
                    [number], runs, path=folder and str(folder), update_path=False, verbose="error"
                )
                progress(count / len(wanted))
    except (OSError, ValueError) as error:
        raise ValueError(f"PhysioNet could not be downloaded ({error})") from error
    return [Path(path) for path in paths]
