"""How soon a second `jaxsel select` on a PhysioNet subject is searching. A missed target fails."""

import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.real_data import LEFT_RIGHT, data_folder
from benchmarks.timing import machine, markdown

TARGET_SECONDS, ROUNDS = 3, 5
# The command, which also says when its first generations are back from the device.
_COMMAND = """
import sys, time
import jaxsel.cli.runtime as runtime
enable = runtime.enable_compilation_cache

def enable_and_listen():
    from jaxsel.search import driver
    spent = driver._share_spent
    driver._share_spent = lambda *given: print("searching", time.time()) or spent(*given)
    enable()

sys.modules["jaxsel.cli.select"].enable_compilation_cache = enable_and_listen
sys.modules["jaxsel.cli"].main()
"""


def timed(folder: Path) -> tuple[float, float, int]:
    """Seconds to the first generations and to the end, and how many programs were new."""
    variables = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(folder / "cache")}
    variables.pop("PYTHONDONTWRITEBYTECODE", None)
    command = sys.executable, "-c", _COMMAND, "select", folder / "f.h5", "-o", folder / "out"
    before, began = set(folder.glob("cache/*")), time.time()
    output = subprocess.run(command, env=variables, capture_output=True, text=True, check=True)
    ended = time.time()
    searching = float(re.search(r"searching ([\d.]+)", output.stdout)[1])
    return searching - began, ended - began, len(set(folder.glob("cache/*")) - before)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, files = Path(name), sorted(data_folder().glob("physionet/S001/*.edf"))
        arguments = "prepare", *files, "--recipe", LEFT_RIGHT, "-o", folder / "f.h5"
        subprocess.run(
            [sys.executable, "-m", "jaxsel", *arguments], capture_output=True, check=True
        )
        first, *later = (timed(folder) for _ in range(1 + ROUNDS))
    searching, whole, n_new = zip(*later, strict=True)
    warm = statistics.median(searching), statistics.median(whole), sum(n_new)
    rows = [
        [run, f"{to_search:.1f} s", f"{to_end:.1f} s", count]
        for run, (to_search, to_end, count) in {"First": first, "Later": warm}.items()
    ]
    print(f"{machine('jax')}\n")
    print(markdown([["Run", "To the first generations", "To the report", "New programs"], *rows]))
    if warm[0] > TARGET_SECONDS or warm[2]:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
