"""What jaxsel sets and recognizes for a GPU."""

import jax
import pytest
from jax._src.compiler import get_compile_options

import jaxsel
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


def test_on_colab_no_autotuning_is_kept_in_the_cache_unless_the_user_asks(monkeypatch, request):
    def folder_of_autotuning():
        jaxsel.enable_compilation_cache()
        options = get_compile_options(1, 1)
        return options.executable_build_options.debug_options.xla_gpu_per_fusion_autotune_cache_dir

    name = "jax_persistent_cache_enable_xla_caches"
    usual = getattr(jax.config, name)
    request.addfinalizer(lambda: jax.config.update(name, usual))
    assert folder_of_autotuning()
    monkeypatch.setenv("COLAB_RELEASE_TAG", "some")
    monkeypatch.setenv(name.upper(), usual)
    assert folder_of_autotuning()
    monkeypatch.delenv(name.upper())
    assert not folder_of_autotuning()
