from . import baselines, classifiers, optimizers, report, stats
from .base.checks import InputError
from .data.features.extractor import FeatureExtractor
from .data.preparing import prepare
from .data.store import load
from .electrodes.selection import select_electrodes
from .evaluation.cohort import select_cohort
from .evaluation.nested import evaluate
from .models.calibration import calibrate
from .models.trained import load_model
from .regression import RegressionSelector
from .runtime.cache import enable_compilation_cache
from .runtime.devices import deterministic
from .search.battery import check_optimizer
from .search.functions import minimize
from .selection.score_subsets import score_subsets
from .selector import Selector
from .sweep.run import run_sweep

__version__: str
__all__ = [
    "FeatureExtractor",
    "InputError",
    "RegressionSelector",
    "Selector",
    "baselines",
    "calibrate",
    "check_optimizer",
    "classifiers",
    "deterministic",
    "enable_compilation_cache",
    "evaluate",
    "load",
    "load_model",
    "minimize",
    "optimizers",
    "prepare",
    "report",
    "run_sweep",
    "score_subsets",
    "select_cohort",
    "select_electrodes",
    "stats",
]
