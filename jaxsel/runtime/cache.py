"""Keep compiled programs on disk."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax._src import compilation_cache as entries
from jax.experimental.compilation_cache import compilation_cache

from jaxsel.base.paths import user_path

_XLA_CACHES = "jax_persistent_cache_enable_xla_caches"


def enable_compilation_cache(folder: str | os.PathLike[str] | None = None) -> None:
    """Keep compiled programs on disk, so that later Python processes need not compile them again.

    This is JAX's own cache, and holds for the whole process. The commands always use it.

    Args:
        folder: By default the one that JAX was given, as in `JAX_COMPILATION_CACHE_DIR`, or else
            `jaxsel` in the user's cache folder, if that can be written.

    Examples:
        >>> import os
        >>> import jax
        >>> import jaxsel
        >>> jaxsel.enable_compilation_cache("programs")
        >>> float(jax.jit(lambda x: 3 * x + 1)(2.0))
        7.0
        >>> len(os.listdir("programs")) > 0
        True
    """
    if folder is not None:
        _use(user_path(folder))
    elif not jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        # For a user without a home, `expanduser` raises, and no folder named `~` is made.
        with suppress(OSError, RuntimeError):
            _use(platformdirs.user_cache_path("jaxsel", appauthor=False).expanduser())
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    _drop_cut_entries()
    # XLA would add a small file for each kernel that it tunes, and Colab's folder is on Drive.
    if "COLAB_RELEASE_TAG" in os.environ and _XLA_CACHES.upper() not in os.environ:
        jax.config.update(_XLA_CACHES, "none")


def _use(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"{folder}: this folder cannot be written")
    jax.config.update("jax_compilation_cache_dir", str(folder))
    compilation_cache.reset_cache()  # JAX looks for the folder only at its first compilation.


@cache
def _drop_cut_entries() -> None:
    """Make JAX's cache delete its truncated entries.

    JAX writes an entry in place and never replaces it. One that a full disk or a killed process has
    cut would be compiled anew, with a warning, in every later run.
    """
    entries.get_executable_and_time = _dropping(entries.get_executable_and_time, (None, None))
    entries.put_executable_and_time = _dropping(entries.put_executable_and_time, None)


def _dropping(access: Callable[..., Any], miss: object) -> Callable[..., Any]:
    """Wrap an access to the cache, so that it deletes an entry that fails and returns `miss`."""

    @wraps(access)
    def guarded(key: str, *arguments: Any, **options: Any) -> Any:
        try:
            return access(key, *arguments, **options)
        except Exception:  # Each decompressor has errors of its own.
            folder = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
            if not folder or "://" in folder:
                raise
            Path(folder, f"{key}-cache").unlink(missing_ok=True)
            return miss

    return guarded
