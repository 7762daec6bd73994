import os
import subprocess
import sys

import pytest

import jaxsel


def test_one_call_keeps_programs_even_after_others_have_compiled(tmp_path):
    code = (
        "import sys, jax, jaxsel; jax.jit(abs)(1.0); "
        "jaxsel.enable_compilation_cache(sys.argv[1]); jax.jit(jax.numpy.sin)(1.0)"
    )
    variables = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "unused")}
    subprocess.run([sys.executable, "-c", code, tmp_path / "new"], env=variables, check=True)
    assert [path.name[:7] for path in tmp_path.glob("*/*")] == ["jit_sin"]


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match="file"):
        jaxsel.enable_compilation_cache(tmp_path / "file")
