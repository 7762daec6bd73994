"""Which EEG features and electrodes to keep, and what accuracy to expect on new trials."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxsel import baselines, classifiers, optimizers, report, stats
    from jaxsel.base.checks import InputError
    from jaxsel.data.features.extractor import FeatureExtractor
    from jaxsel.data.preparing import prepare
    from jaxsel.data.store import load
    from jaxsel.electrodes.selection import select_electrodes
    from jaxsel.evaluation.cohort import select_cohort
    from jaxsel.evaluation.nested import evaluate
    from jaxsel.models.calibration import calibrate
    from jaxsel.models.trained import load_model
    from jaxsel.runtime.cache import enable_compilation_cache
    from jaxsel.runtime.devices import deterministic
    from jaxsel.search.battery import check_optimizer
    from jaxsel.search.functions import minimize
    from jaxsel.selection.score_subsets import score_subsets
    from jaxsel.selector import Selector
    from jaxsel.sweep.run import run_sweep

__version__ = "0.3.0"
__all__ = [
    "FeatureExtractor",
    "InputError",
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

# Imported on first use, so that commands which need no JAX start without it.
_MODULE_OF = {
    "FeatureExtractor": "jaxsel.data.features.extractor",
    "InputError": "jaxsel.base.checks",
    "Selector": "jaxsel.selector",
    "calibrate": "jaxsel.models.calibration",
    "check_optimizer": "jaxsel.search.battery",
    "deterministic": "jaxsel.runtime.devices",
    "enable_compilation_cache": "jaxsel.runtime.cache",
    "evaluate": "jaxsel.evaluation.nested",
    "load": "jaxsel.data.store",
    "load_model": "jaxsel.models.trained",
    "minimize": "jaxsel.search.functions",
    "prepare": "jaxsel.data.preparing",
    "run_sweep": "jaxsel.sweep.run",
    "score_subsets": "jaxsel.selection.score_subsets",
    "select_cohort": "jaxsel.evaluation.cohort",
    "select_electrodes": "jaxsel.electrodes.selection",
}


def __getattr__(name: str) -> Any:
    if name in _MODULE_OF:
        return getattr(import_module(_MODULE_OF[name]), name)
    if name in __all__:
        return import_module(f"jaxsel.{name}")
    raise AttributeError(f"module 'jaxsel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
