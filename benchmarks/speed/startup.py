"""The first and later runs of `jaxsel select` on a PhysioNet subject, and of `jaxsel demo`.

They take turns with a Python that only imports JAX, scikit-learn and pandas. A missed target
fails, and so does a later run that compiles.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.cohort_jobs import COUNT, with_bytecode
from benchmarks.real_data import cohort_store
from benchmarks.timing import machine, markdown, median_ratio, seconds

TARGET_RATIO, TARGET_FIRST_DEMO, ROUNDS = 1.6, 1.7, 7
_IMPORTS = "-c", "import jax, sklearn, pandas"


class Timed(NamedTuple):
    seconds: float
    n_programs: int  # that it compiled


def timed(cache: Path, *arguments: object) -> Timed:
    variables = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)}
    variables["PYTHONPATH"] = str(Path(__file__).parents[2])
    before, command = set(cache.glob("*-cache")), [sys.executable, *map(str, arguments)]
    with tempfile.TemporaryDirectory() as folder:
        options = {"cwd": folder, "env": variables, "capture_output": True, "check": True}
        taken = seconds(partial(subprocess.run, command, **options))
    return Timed(taken, len(set(cache.glob("*-cache")) - before))


def main() -> None:
    rows, is_met = [], True
    with_bytecode()
    with tempfile.TemporaryDirectory() as name:
        store = cohort_store("physionet_cohort", Path(name))
        for arguments in (
            ("select", store, "--subject", "S001", "--max-features", COUNT),
            ("demo",),
        ):
            run = partial(timed, Path(name, arguments[0]))
            command = "-m", "jaxsel", *arguments, "-o", "out"
            first = run(*command)
            later, imports = zip(
                *((run(*command), run(*_IMPORTS)) for _ in range(ROUNDS)), strict=True
            )
            times = [[one.seconds for one in runs] for runs in (later, imports)]
            ratio, medians = median_ratio(*times), [first.seconds, *map(statistics.median, times)]
            cells = first.n_programs, *map("{:.1f} s".format, medians), f"{ratio:.2f}"
            rows.append([f"`{arguments[0]}`", *cells])
            is_met &= not any(one.n_programs for one in later)
            if arguments[0] == "select":
                is_met &= ratio <= TARGET_RATIO
            else:
                is_met &= first.seconds / medians[1] <= TARGET_FIRST_DEMO
    head = "Command", "Programs", "First run", "Later run", "The imports alone", "Ratio"
    print(f"{machine('jax')}\n\n{markdown([head, *rows])}")
    if not is_met:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
