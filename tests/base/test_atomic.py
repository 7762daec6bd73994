"""A write that fails or is killed leaves what was there, and nothing else for long."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from jaxsel.base.atomic import replace_together, replacing

WRITER = """
import sys
from pathlib import Path
from jaxsel.base.atomic import replacing
with replacing(Path(sys.argv[1])) as temporary:
    temporary.write_text("theirs")
    print(flush=True)
    sys.stdin.read()
"""


def writer(path):
    """Start a process that stays in the middle of writing until its input ends."""
    command = [sys.executable, "-c", WRITER, path]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    process.stdout.readline()
    return process


def test_the_next_write_clears_a_killed_writer_s_file_and_not_a_living_one_s(tmp_path):
    path = tmp_path / "a [1].h5"
    with writer(path) as living, writer(path) as killed:
        killed.kill()
        killed.wait()
        assert len(list(tmp_path.glob(".*.partial"))) == 2
        replace_together({path: b"ours"})
        assert len(list(tmp_path.glob(".*.partial"))) == 1
        assert path.read_text() == "ours"
    assert living.returncode == 0
    assert [(each, each.read_text()) for each in tmp_path.iterdir()] == [(path, "theirs")]


def test_two_writers_in_one_process_leave_each_other_alone(tmp_path):
    with replacing(path := tmp_path / "a") as first:
        first.write_text("first")
        replace_together({path: b"second"})
    assert path.read_text() == "first"


def test_a_file_without_a_lock_is_cleared_only_for_its_own_target(tmp_path):
    for name in (".a.0123abcd.partial", ".b.4567abcd.partial", ".a.partial"):
        (tmp_path / name).touch()
    replace_together({tmp_path / "a": b""})
    assert {path.name for path in tmp_path.iterdir()} == {"a", ".b.4567abcd.partial", ".a.partial"}


def test_another_machine_s_file_is_cleared_only_when_it_is_old(tmp_path):
    (lock := tmp_path / ".0123abcd.lock").write_text("another machine")
    (theirs := tmp_path / ".a.0123abcd.partial").touch()
    replace_together({tmp_path / "a": b""})
    assert theirs.exists()
    os.utime(lock, (0, 0))
    replace_together({tmp_path / "a": b""})
    assert list(tmp_path.iterdir()) == [tmp_path / "a"]


def test_an_interruption_among_the_files_puts_the_earlier_ones_back(tmp_path, monkeypatch):
    first, last, replace = tmp_path / "first", tmp_path / "new" / "last", Path.replace
    first.write_text("earlier")

    def interrupted(source, target):
        if target == last:
            raise KeyboardInterrupt
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        replace_together({first: b"new", last: b"new"}, meanwhile={first: b"claimed"})
    assert [(each, each.read_text()) for each in tmp_path.iterdir()] == [(first, "earlier")]
