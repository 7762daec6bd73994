"""Process-wide settings that the command line makes and the library never does."""

import os
from contextlib import suppress
from pathlib import Path


def enable_compilation_cache() -> None:
    """Keep compiled programs on disk, unless there is nowhere to write them."""
    import jax

    if not os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        with suppress(OSError, RuntimeError):
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxsel"
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
