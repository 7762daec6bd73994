"""The first and later runs of `jaxsel select` on a PhysioNet subject, and of `jaxsel demo`.

`python -m benchmarks.speed.startup FOLDER` times another checkout in turns, and then fails unless
first runs take at most half of its time. It also fails if a later run compiles.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.real_data import LEFT_RIGHT, data_folder
from benchmarks.timing import machine, markdown, median_ratio, seconds

TARGET_RATIO, ROUNDS = 0.5, 3
_HERE = Path(__file__).parents[2]


class Timed(NamedTuple):
    seconds: float
    n_programs: int


def timed(checkout: Path, arguments: tuple[object, ...], n_runs: int) -> list[Timed]:
    """Runs that share a cache, which is empty at first."""
    found = []
    with tempfile.TemporaryDirectory() as name:
        cache = Path(name, "cache")
        variables = os.environ | {
            "JAX_COMPILATION_CACHE_DIR": str(cache),
            "PYTHONPATH": str(checkout),
        }
        for run in range(n_runs):
            command = [sys.executable, "-m", "jaxsel", *map(str, arguments), "-o", str(run)]
            options = {"cwd": name, "env": variables, "capture_output": True, "check": True}
            before = set(cache.glob("*-cache"))
            taken = seconds(lambda: subprocess.run(command, **options))  # noqa: B023
            found.append(Timed(taken, len(set(cache.glob("*-cache")) - before)))
    return found


def main() -> None:
    others, rows, is_met = [Path(each).resolve() for each in sys.argv[1:2]], [], True
    with tempfile.TemporaryDirectory() as name:
        store, files = Path(name, "f.h5"), sorted(data_folder().glob("physionet/S001/*.edf"))
        prepare = "-m", "jaxsel", "prepare", *files, "--recipe", LEFT_RIGHT, "-o", store
        checkout = {"cwd": [*others, _HERE][0], "capture_output": True}  # Both can read its store.
        subprocess.run([sys.executable, *prepare], **checkout, check=True)
        for arguments in (("select", store), ("demo",)):
            rounds = [
                timed(_HERE, arguments, 2) + [timed(each, arguments, 1)[0] for each in others]
                for _ in range(ROUNDS)
            ]
            first, later, *theirs = (
                [each.seconds for each in own] for own in zip(*rounds, strict=True)
            )
            ratios = [median_ratio(first, each) for each in theirs]
            medians = [f"{statistics.median(each):.1f} s" for each in (first, later, *theirs)]
            rows.append(
                [
                    f"`{arguments[0]}`",
                    rounds[0][0].n_programs,
                    *medians,
                    *map("{:.2f}".format, ratios),
                ]
            )
            is_met &= max(ratios, default=0) <= TARGET_RATIO and not rounds[0][1].n_programs
    head = [
        "Command",
        "Programs",
        "First run",
        "Later run",
        *["The other's first", "Ratio"] * len(others),
    ]
    print(f"{machine('jax')}\n\n{markdown([head, *rows])}")
    if not is_met:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
