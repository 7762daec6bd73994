import errno
import io
import re
import sys
from types import SimpleNamespace

import pytest

from jaxsel.base.progress import progress_bar


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr("rich.console.monotonic", lambda: clock.now)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "80")
    return clock


def shown_on(stream, clock, title="Work", in_logs=True, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        with progress_bar(title, in_logs=in_logs, **options) as update:
            for clock.now, share in ((100, 0.125), (101, 0.25), (130, 0.5)):
                update(share)
    return stream.getvalue()


@pytest.mark.parametrize("stream", [Terminal, Notebook, io.StringIO])
def test_the_time_left_leaves_the_first_compilation_out(stream, clock):
    text = re.sub(r"\x1b\[[\d;]*m", "", shown_on(stream(), clock))
    assert " 50% 0:02:10 0:00:40 left" in text
    assert "100%" in text


@pytest.mark.parametrize("stream", [Terminal, Notebook])
def test_a_screen_redraws_one_line(stream, clock):
    text = shown_on(stream(), clock)
    assert "25%" in text
    assert text.count("\n") == 1


def test_a_log_gets_a_plain_line_now_and_then_if_asked(clock, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    text = shown_on(io.StringIO(), clock)
    assert re.findall(r"(\d+)%.*\n", text) == ["12", "50", "100"]
    assert not re.search("[\r\x1b]", text)
    assert shown_on(io.StringIO(), clock, in_logs=False) == ""


def test_it_says_when_it_is_compiling(clock):
    title = "Searching (slow path)"
    text = shown_on(io.StringIO(), clock, title, is_compiling=lambda: clock.now == 100)
    lines = [line.rstrip() for line in text.splitlines()]
    assert [line.endswith(", compiling") for line in lines] == [True, False, False]
    assert all(line.startswith(title) for line in lines)


def test_a_log_in_ascii_gets_a_bar_in_ascii(monkeypatch):
    log = io.BytesIO()
    monkeypatch.setattr(sys, "stderr", io.TextIOWrapper(log, "ascii"))
    with progress_bar("Work", in_logs=True):
        pass
    assert b"---- 100%" in log.getvalue()


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EPIPE])
def test_a_stream_that_fails_does_not_stop_the_work(stream, code, clock):
    attempts = []

    class Failing(stream):
        def write(self, text=""):
            attempts.append(text)
            raise OSError(code, "cannot write")

        flush = write

        def close(self):
            pass

    shown_on(Failing(), clock)
    assert "100%" in "".join(attempts)
