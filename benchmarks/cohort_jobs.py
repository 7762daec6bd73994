"""The cohort's two jobs, which are both timed and scored."""

import compileall
import dataclasses
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import jaxsel
from jaxsel.data.store import write_store

COUNT = 19
FEATURES = "--cohort", "--max-features", COUNT
MONTAGE = "--cohort", "--by", "channel", "--count", 8, "--classifier", "tangent-ridge"


@dataclasses.dataclass(frozen=True)
class Job:
    results: pd.DataFrame
    seconds: float
    peak_mb: float


def select(store: Path, *options: object) -> Job:
    """The whole command, in a process of its own and into an empty folder."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "jaxsel", "select", store, *map(str, options), "-o", out]
        began = time.perf_counter()
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        taken = time.perf_counter() - began
        if status:
            sys.exit(f"This failed: {' '.join(map(str, command))}")
        peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        return Job(pd.read_csv(Path(out, "results.csv")), taken, peak)


def tenfold(store: Path) -> Path:
    """Write ten noisy copies of each subject beside the store. They serve only for timing."""
    rng, path = np.random.default_rng(0), store.with_name("tenfold.h5")
    subjects = jaxsel.load(store).values()
    copies = (
        dataclasses.replace(
            each, name=f"{each.name}{copy}", X=rng.normal(each.X, each.X.std(axis=0) / 2)
        )
        for copy in range(10)
        for each in subjects
    )
    write_store(path, ((each, "") for each in copies), {})
    return path


def with_bytecode() -> None:
    """Compile jaxsel's modules, as installing it does, so that no command's time includes that."""
    compileall.compile_dir(Path(jaxsel.__file__).parent, quiet=1)
