import jax
import pytest

import jaxsel
from tests.sweep.helpers import SETTINGS, first, stored, sweep


@pytest.fixture(scope="package")
def subjects(simulated_store):
    a, b = jaxsel.load(simulated_store).values()
    return a, first(b, 47)


@pytest.fixture(scope="package")
def study(subjects, tmp_path_factory):
    return SETTINGS | {"data": stored(tmp_path_factory.mktemp("study") / "f.h5", *subjects)}


@pytest.fixture(scope="package")
def cache():
    """For other processes to share."""
    folder = jax.config.jax_compilation_cache_dir
    return {"JAX_COMPILATION_CACHE_DIR": folder, "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}


@pytest.fixture(scope="package")
def unbroken(study, tmp_path_factory):
    return sweep(study, tmp_path_factory.mktemp("unbroken"))
