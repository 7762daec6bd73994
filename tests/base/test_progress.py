import io
import sys

import pytest

from jaxsel.base import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize("stream", [Terminal, Notebook, io.StringIO])
def test_the_time_left_leaves_the_first_compilation_out(stream, monkeypatch):
    now = [0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    monkeypatch.setattr(sys, "stderr", stream())
    with progress.progress_bar("Work", in_logs=True) as update:
        for now[0], share in ((100, 0.1), (101, 0.11), (140, 0.5)):
            update(share)
    text = sys.stderr.getvalue()
    assert " 50% 0:02:20, 0:00:50 left" in text
    assert (text.count("\r"), text.count("\n")) == ((0, 3) if stream is io.StringIO else (4, 1))


def test_it_says_when_it_is_compiling(monkeypatch):
    now, is_compiling = [0], [True]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    with progress.progress_bar(
        "Work", in_logs=True, is_compiling=lambda: is_compiling[0]
    ) as update:
        for now[0], is_compiling[0] in ((100, True), (200, False)):
            update(0)
    lines = sys.stderr.getvalue().splitlines()
    assert [line.endswith(", compiling") for line in lines] == [True, False, False]
