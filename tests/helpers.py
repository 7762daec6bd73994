"""Compiling a search takes seconds, so tests share a few shapes."""

from contextlib import contextmanager
from pathlib import Path

import jax
import numpy as np

from jaxsel import Selector

ROOT = Path(__file__).parents[1]
PHYSIONET_RECIPE = ROOT / "data_prep" / "physionet_left_right.toml"
SIMULATED_RECIPE = r"""# Simulated left and right hand imagery
[files]
pattern = '(?P<subject>[A-Z])_(?P<run>\d+)'

[epochs]
events = { right = "right", left = "left" }
start = 0
stop = 3

[[features]]
kind = "band_power"
bands = { mu = [8, 13], beta = [16, 26] }
"""


def planted(seed=0, n_trials=80, n_features=40, n_classes=2, shift=1.0):
    """Trials sorted by class, in which only the first four features differ between classes."""
    rng = np.random.default_rng(seed)
    y = np.arange(n_trials) * n_classes // n_trials
    X = rng.standard_normal((n_trials, n_features))
    X[:, :4] += shift * np.array([np.roll([1, 0, 1, 0], k) * (1 - 2 * (k > 1)) for k in y])
    return X, y


def quick(**settings):
    return Selector(**{"population": 20, "max_evaluations": 200} | settings)


@contextmanager
def counting_compilations():
    """Yield a list that gets an entry for each program that JAX lowers."""
    lowered = []
    active = True

    def listen(event, duration, **details):
        if active and event.endswith("jaxpr_to_mlir_module_duration"):
            lowered.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield lowered
    finally:
        active = False
