"""NVIDIA cards as XLA describes them, and compiling for one without having it."""

import importlib.util
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest.mock import patch

import jax
from jax.experimental import topologies
from jaxtyping import PyTree

from jaxsel.runtime.programs import double_precision

_SHARE_FOR_JAX = 0.75


class Card(NamedTuple):
    capability: tuple[int, int]
    cores: int
    fpus_per_core: int
    threads_per_core: int
    shared_kib: int  # per core
    cache_mib: int
    gigahertz: float
    bytes_per_second: float
    memory_bytes: float

    def description(self) -> str:
        """XLA's `GpuTargetConfigProto`."""
        major, minor = self.capability
        cuda = "major: 13 minor: 0" if _compiler_folder().name == "cu13" else "major: 12 minor: 9"
        return f"""
            platform_name: "CUDA"
            runtime_version {{ {cuda} }}
            dnn_version_info {{ major: 9 }}
            gpu_device_info {{
                cuda_compute_capability {{ major: {major} minor: {minor} }}
                core_count: {self.cores} fpus_per_core: {self.fpus_per_core}
                clock_rate_ghz: {self.gigahertz}
                threads_per_warp: 32 threads_per_block_limit: 1024
                threads_per_core_limit: {self.threads_per_core}
                registers_per_block_limit: 65536 registers_per_core_limit: 65536
                block_dim_limit_x: {2**31 - 1} block_dim_limit_y: 65535 block_dim_limit_z: 65535
                shared_memory_per_block: {48 * 1024}
                shared_memory_per_block_optin: {(self.shared_kib - (major > 7)) * 1024}
                shared_memory_per_core: {self.shared_kib * 1024}
                l2_cache_size: {self.cache_mib * 2**20}
                memory_bandwidth: {self.bytes_per_second:.0f}
                device_memory_size: {self.memory_bytes:.0f}
            }}"""


CARDS = {
    "T4": Card((7, 5), 40, 64, 1024, 64, 4, 1.59, 320e9, 15.8e9),
    "A100": Card((8, 0), 108, 64, 2048, 164, 40, 1.41, 1555e9, 42.4e9),
    "L4": Card((8, 9), 58, 128, 1536, 100, 48, 2.04, 300e9, 23.6e9),
    "H100": Card((9, 0), 132, 128, 2048, 228, 50, 1.98, 3350e9, 85e9),
}


class Program(NamedTuple):
    function: Callable[..., PyTree]  # jitted
    arguments: tuple[PyTree, ...]  # or their shapes
    width: int  # runs
    budget: float  # bytes
    is_double: bool = False
    options: dict[str, Any] | None = None

    def compiled_for(self, card: Card) -> jax.stages.Compiled:
        (device,) = topologies.get_topology_desc(
            platform="cuda", topology="1x1x1", target_config=card.description()
        ).devices
        sharding = jax.sharding.SingleDeviceSharding(device)
        with double_precision() if self.is_double else nullcontext():
            placed = jax.tree.map(
                lambda leaf: jax.ShapeDtypeStruct(
                    leaf.shape, leaf.dtype, sharding=sharding, weak_type=leaf.weak_type
                ),
                jax.eval_shape(lambda given: given, self.arguments),
            )
            return self.function.lower(*placed).compile(self.options)


@cache
def _compiler_folder() -> Path:
    """Find the assembler of CUDA 13 or 12."""
    for package in "nvidia.cu13", "nvidia.cuda_nvcc":
        with suppress(AttributeError, ImportError):
            return Path(*importlib.util.find_spec(package).submodule_search_locations)
    raise SystemExit("XLA's GPU compiler is missing; `make gpu-check` installs it")


def load_compiler() -> None:
    """Before JAX computes anything. It then computes on the CPU, even if there is a GPU."""
    os.environ |= {
        "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1",
        "TF_CPP_MIN_LOG_LEVEL": "3",
        "CUDA_VISIBLE_DEVICES": "",
        "XLA_FLAGS": f"--xla_gpu_autotune_level=0 --xla_gpu_cuda_data_dir={_compiler_folder()}",
    }
    jax.devices()


@contextmanager
def planning_for(card: Card) -> Iterator[None]:
    """Let jaxsel size its chunks and batches as it would on this card."""
    limit = {"bytes_limit": _SHARE_FOR_JAX * card.memory_bytes}
    device = SimpleNamespace(platform="gpu", device_kind="simulated", memory_stats=lambda: limit)
    with ExitStack() as stack:
        for name, stand_in in {
            "runtime.devices.current_device": lambda: device,
            "runtime.batch_size.sibling_devices": lambda: (device,),
            "sweep.batches.computing_on": lambda *_: nullcontext(),
            "sweep.workers.computing_on": lambda *_: nullcontext(),
        }.items():
            stack.enter_context(patch(f"jaxsel.{name}", stand_in))
        yield
