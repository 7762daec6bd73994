"""The steps, with the most important first, and their sizes, tolerances and limits."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.on_gpu import checks, jobs
from benchmarks.on_gpu.simulated import Cohort
from jaxsel import classifiers, optimizers

# Tolerances of the mean gap between a step's numbers on the two devices. Rounding in float32
# moves a margin by about 1e-7, and products in TF32 would move it by over 1e-5.
ROUNDING = 5e-6
# Each generation adds to the rounding of the one before.
GENERATIONS = 1e-4
# An iterative solver may stop one turn sooner or later, and a neighbour may change places.
SOLVER = 1e-3
# In accuracies, of which each trial on the boundary moves one.
ACCURACY = 0.01
# Rounding leads some of a job's many searches to other subsets.
SEARCH = 0.03

_IN_CLOSED_FORM = "ridge", "lda", "pnn", "csp-lda"
_README = "--cohort --by channel --classifier bank-ridge"


class Step(NamedTuple):
    name: str
    work: Callable[[], checks.Values]
    tolerance: float
    most_seconds: float  # on each device
    n_repeats: int = 0  # A check has none.
    needs_store: bool = False


class Sizes(NamedTuple):
    cohort: Cohort
    kernels: tuple[str, ...]
    kernel: tuple[int, int, int]  # subsets, trials and features
    sweep: dict[str, int]
    readme: str


REAL = Sizes(
    Cohort(n_subjects=40, n_channels=64),
    ("linear-svm", "ridge", "knn", "tangent-ridge", "bank-ridge"),
    (500, 270, 256),
    {"max_features": 19, "max_evaluations": 1000, "seeds": 5},
    f"{_README} --count 8",
)
SMALL = Sizes(
    Cohort(n_subjects=4, n_channels=4),
    ("ridge",),
    (8, 40, 16),
    {"max_features": 2, "max_evaluations": 100},
    f"{_README} --count 2 --subject-folds 2 --population 10 --max-evaluations 20",
)


def all_steps(sizes: Sizes, store: Path) -> Iterator[Step]:
    yield Step("table", partial(checks.one_subject, "linear-svm"), ACCURACY, 150)
    for name in classifiers.BY_NAME:
        tolerance = ROUNDING if name in _IN_CLOSED_FORM else SOLVER
        yield Step(f"classifier {name}", partial(checks.classifier, name), tolerance, 90)
    for name in optimizers.BY_NAME | optimizers.OF_SUBSETS:
        yield Step(f"optimizer {name}", partial(checks.optimizer, name), GENERATIONS, 90)
    yield Step("covariances", partial(checks.cohort, "tangent-ridge"), ACCURACY, 240)
    yield Step("bank", partial(checks.one_subject, "bank-ridge"), ACCURACY, 240)
    yield Step("target", checks.target, ACCURACY, 150)
    yield Step("electrodes", checks.electrodes, ACCURACY, 90)
    for name in sizes.kernels:
        yield Step(f"kernel {name}", jobs.Kernel(name, *sizes.kernel), ACCURACY, 90, n_repeats=3)
    yield Step("sweep", partial(jobs.sweep, store, sizes.sweep), SEARCH, 240, 1, needs_store=True)
    yield Step(
        "readme", partial(jobs.readme, store, sizes.readme), SEARCH, 480, 1, needs_store=True
    )
