"""Keep compiled programs on disk."""

import os
from contextlib import suppress
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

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
        _use(Path(folder).expanduser())
    elif not jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        with suppress(OSError, RuntimeError):
            _use(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxsel")
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # XLA would add a small file for each kernel that it tunes, and Colab's folder is on Drive.
    if "COLAB_RELEASE_TAG" in os.environ and _XLA_CACHES.upper() not in os.environ:
        jax.config.update(_XLA_CACHES, "none")


def _use(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"{folder}: this folder cannot be written")
    jax.config.update("jax_compilation_cache_dir", str(folder))
    compilation_cache.reset_cache()  # JAX looks for the folder only at its first compilation.
