"""What jaxsel sets and recognizes for a GPU."""

import jax
import pytest

from jaxsel.runtime import devices


@pytest.mark.parametrize(
    ("said", "is_memory"),
    [
        ("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 9 bytes.", True),
        ("INTERNAL: Failed to launch CUDA kernel: CUDA_ERROR_OUT_OF_MEMORY", True),
        ("INTERNAL: cuSolver allocation failed", True),
        ("INTERNAL: cuBlas allocation failure", True),
        ("UNKNOWN: CUDNN_STATUS_ALLOC_FAILED", True),
        ("INTERNAL: Unable to allocate device workspace for syevBatched", True),
        ("INTERNAL: Failed to allocate 9 bytes for new constant", True),
        ("INTERNAL: cuSolver internal error", False),
        ("INTERNAL: Buffer deallocation failed: ", False),
        ("Failed to load PTX text as a module (register allocation failed)", False),
    ],
)
def test_each_librarys_words_for_a_lack_of_memory_are_known(said, is_memory):
    assert devices.is_out_of_memory(jax.errors.JaxRuntimeError(said)) == is_memory
