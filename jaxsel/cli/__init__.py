"""The `jaxsel` command. Each command imports the library when it runs, so `--help` is instant."""

import io
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from jaxsel import __version__
from jaxsel.base.checks import InputError
from jaxsel.base.paths import user_path
from jaxsel.cli.bench import bench
from jaxsel.cli.calibrate import calibrate
from jaxsel.cli.demo import demo
from jaxsel.cli.electrodes import electrodes
from jaxsel.cli.help import PlainCommand, PlainGroup
from jaxsel.cli.info import info
from jaxsel.cli.init import init
from jaxsel.cli.predict import predict
from jaxsel.cli.prepare import prepare
from jaxsel.cli.recipes import recipes
from jaxsel.cli.report import report
from jaxsel.cli.runtime import quick_exit
from jaxsel.cli.select import select
from jaxsel.cli.sweep import sweep

_COMMANDS: list[Callable[..., Any]] = [
    demo,
    info,
    init,
    recipes,
    prepare,
    select,
    electrodes,
    sweep,
    report,
    calibrate,
    predict,
    bench,
]


def _with_user_paths(command: Callable[..., Any]) -> Callable[..., Any]:
    """Expand `~` in every path that a command is given."""

    def expanded(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(expanded, value))
        return user_path(value) if isinstance(value, Path) else value

    @wraps(command)
    def run(**options: Any) -> Any:
        return command(**{name: expanded(value) for name, value in options.items()})

    return run


app = typer.Typer(
    cls=PlainGroup,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in _COMMANDS:
    app.command(cls=PlainCommand)(_with_user_paths(command))


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Which EEG features and electrodes to keep, and what accuracy to expect on new trials."""
    if version or context.invoked_subcommand is None:
        typer.echo(f"jaxsel {__version__}" if version else context.get_help())
        raise typer.Exit


def main(arguments: list[str] | None = None) -> NoReturn:
    """Run a command. Bad input ends in one line; `JAXSEL_DEBUG=1` shows the traceback."""
    owns_process = arguments is None and "jax" not in sys.modules
    with quick_exit() if owns_process else nullcontext():
        _run(arguments)


def _run(arguments: list[str] | None) -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Names may not fit the locale.
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    try:
        outcome = app(arguments, prog_name="jaxsel", standalone_mode=False)
    except Exception as error:
        cause = _cause(error)
        if cause is None or os.environ.get("JAXSEL_DEBUG"):
            raise
        print("jaxsel:", " ".join(cause.splitlines()), file=sys.stderr)
        sys.exit(getattr(error, "exit_code", 1))
    sys.exit(outcome if isinstance(outcome, int) else 0)


def _cause(error: Exception) -> str | None:
    """Return what to tell the user of an error, or None if the fault is ours."""
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return f"out of memory ({error})"
    if isinstance(error, InputError | OSError):
        return str(error)
    # Usage errors. Their class lives in click or in Typer, depending on Typer's version.
    return error.format_message() if hasattr(error, "format_message") else None
