"""Keep traced programs on disk, so that a command which runs again need not trace them.

JAX finds a compiled program in its cache only after tracing it. Loading the trace instead, as
`jax.export` serialized it, saves over a quarter of the CPU time of a small `select` with a warm
cache. This module adds what `jax.export` lacks: a name for each trace that is known without
tracing, and a record of our result types, which it could only store if each were registered.

A program is known by its name, its arguments' types and the package's source. That is safe only
for the package's own optimizers and classifiers, so the library never turns it on.
"""

import dataclasses
import hashlib
import json
import os
import re
import sys
import zlib
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.export
from jaxtyping import Array, PyTree

from jaxsel.base.atomic import replacing
from jaxsel.base.identity import identity
from jaxsel.runtime.devices import current_device, is_on_cpu

_TRACED_LIBRARIES = "jax", "jaxlib", "numpy", "optax"
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


class LoadedTrace(NamedTuple):
    """A program that was read from its trace."""

    function: Any  # jitted, from leaves to leaves
    structure: Any  # of its result


_folder: Path | None = None
_loaded: dict[Hashable, LoadedTrace | None] = {}


@contextmanager
def kept_in(folder: Path | None) -> Iterator[None]:
    """Keep traces in this folder inside the block, or none if it is `None`."""
    global _folder
    _folder = folder
    try:
        yield
    finally:
        _folder = None
        _loaded.clear()


def kept(
    key: tuple[Any, ...],
    function: Callable[..., PyTree],
    leaves: list[Array],
    options: dict[str, Any],
    donated: tuple[int, ...] = (),
) -> LoadedTrace | None:
    """Return the function as loaded from its trace on disk, or `None` if it cannot have one."""
    if (folder := _folder) is None or not is_on_cpu():
        return None
    types = tuple(map(jax.typeof, leaves)), jax.dtypes.canonicalize_dtype(float)
    key = *key, current_device(), types, tuple(options.items()), donated
    if key not in _loaded:
        name = hashlib.sha256((_ADDRESS.sub("", repr(key)) + _fingerprint()).encode()).hexdigest()
        path = folder / f"{key[0]}-{name}.trace"
        _loaded[key] = _program(path, function, leaves, options, donated)
    return _loaded[key]


def _program(
    path: Path,
    function: Callable[..., PyTree],
    leaves: list[Array],
    options: dict[str, Any],
    donated: tuple[int, ...],
) -> LoadedTrace | None:
    """Load the trace at `path`. If it is missing or damaged, trace the function and save it."""
    try:
        content = zlib.decompress(path.read_bytes())
    except (OSError, zlib.error):
        try:
            content = _traced(function, leaves)
        except NotImplementedError:  # It calls back into this process, or has no outline.
            return None
        with suppress(OSError), replacing(path) as temporary:
            temporary.write_bytes(zlib.compress(content))
    # Also a new trace goes this way, so that the next run finds the same compiled program.
    outline, _, module = content.partition(b"\n")
    call = jax.export.deserialize(bytearray(module)).call
    # Its results are bound to their device. With none named here, they would need another program.
    device = jax.sharding.SingleDeviceSharding(current_device())
    flat = jax.jit(call, in_shardings=device, donate_argnums=donated, compiler_options=options)
    return LoadedTrace(flat, jax.tree.structure(_rebuilt(json.loads(outline))))


def _traced(function: Callable[..., PyTree], leaves: list[Array]) -> bytes:
    """Trace a function, and return a line of JSON that outlines its result, then the program."""
    outlines = []

    def flat(*leaves: Array) -> list[Array]:
        result = function(*leaves)
        outlines.append(_outline(result))
        return jax.tree.leaves(result)

    module = jax.export.export(jax.jit(flat), platforms=["cpu"])(*leaves).serialize()
    return json.dumps(outlines[0]).encode() + b"\n" + module


def _outline(tree: PyTree) -> Any:
    """Describe a tree's types and structure for JSON, with 0 for each array."""
    if isinstance(tree, dict):
        return {name: _outline(value) for name, value in tree.items()}
    if isinstance(tree, tuple) or dataclasses.is_dataclass(tree):
        parts = tree if isinstance(tree, tuple) else vars(tree).values()
        return [type(tree).__module__, type(tree).__name__, *map(_outline, parts)]
    if tree is not None and not isinstance(tree, jax.Array):
        raise NotImplementedError(type(tree))
    return None if tree is None else 0


def _rebuilt(outline: Any) -> PyTree:
    """Build the tree that an outline describes."""
    if isinstance(outline, dict):
        return {name: _rebuilt(value) for name, value in outline.items()}
    if isinstance(outline, list):
        module, name, *parts = outline
        kind = getattr(sys.modules[module], name)
        rebuilt = map(_rebuilt, parts)
        return tuple(rebuilt) if kind is tuple else kind(*rebuilt)
    return outline


@cache
def _fingerprint() -> str:
    """Describe all else that a trace depends on."""
    flags = sorted(item for item in os.environ.items() if item[0].startswith("JAX_"))
    names = [*_TRACED_LIBRARIES, *(["evosax"] if "evosax" in sys.modules else [])]
    return repr((identity(), [version(name) for name in names], flags))
