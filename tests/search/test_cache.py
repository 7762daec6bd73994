import os
import subprocess
import sys
from unittest.mock import Mock

import pytest

import jaxsel
from jaxsel.runtime import cache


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


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have other folders")
def test_the_default_folder_is_the_users_and_there_is_none_without_a_home(tmp_path, monkeypatch):
    def no_such_user(uid):
        raise KeyError(uid)

    used = []
    monkeypatch.setattr(cache, "_use", used.append)
    monkeypatch.setattr(cache, "jax", Mock(**{"config.jax_compilation_cache_dir": None}))
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "other"))
    jaxsel.enable_compilation_cache()
    monkeypatch.delenv("XDG_CACHE_HOME")
    jaxsel.enable_compilation_cache()
    monkeypatch.delenv("HOME")
    monkeypatch.setattr("pwd.getpwuid", no_such_user)
    jaxsel.enable_compilation_cache()
    assert used == [tmp_path / "other" / "jaxsel", tmp_path / ".cache" / "jaxsel"]


CUT = """
import pathlib, resource, sys, warnings, jax, jaxsel
warnings.simplefilter("error")
jaxsel.enable_compilation_cache(folder := pathlib.Path(sys.argv[1]))

def sizes():
    jax.clear_caches()
    assert float(jax.jit(jax.numpy.exp)(0.0)) == 1
    return [path.stat().st_size for path in folder.iterdir()]

usual = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (100, usual[1]))
assert sizes() == []
resource.setrlimit(resource.RLIMIT_FSIZE, usual)
(whole,), (entry,) = sizes(), folder.iterdir()
for length in (0, whole // 2):
    entry.write_bytes(entry.read_bytes()[:length])
    assert sizes()[0] > 0.9 * whole
"""


def test_a_cut_entry_is_not_left_and_one_that_is_found_is_replaced(tmp_path):
    pytest.importorskip("resource")
    subprocess.run([sys.executable, "-c", CUT, tmp_path], check=True)
