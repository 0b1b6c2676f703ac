"""What all commands share: options, output, progress, and errors without tracebacks."""

from __future__ import annotations

import atexit
import gc
import io
import json
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import click

from cpfc.errors import CpfcError, FindingError, InputError, InternalError, Place, UndecidedError
from cpfc.files import write_text
from cpfc.progress import listening

_F = TypeVar("_F", bound=Callable[..., Any])
_INTERRUPTED, _PIPE_CLOSED = 130, 141
atexit.register(gc.freeze)  # taking a large model apart, only to exit, costs a tenth of the time


class Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit):
            raise
        except BrokenPipeError:
            # Python flushes again as it exits, and would complain of the same pipe.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(_PIPE_CLOSED)
        except KeyboardInterrupt:
            tell("interrupted")
            ctx.exit(_INTERRUPTED)
        except CpfcError as error:
            failure = error
        except (RecursionError, MemoryError):
            failure = UndecidedError("the problem is too large or too deeply nested", fix="split it")
        except Exception as error:
            if os.environ.get("CPFC_TRACEBACK"):
                raise
            failure = InternalError(f"{type(error).__name__}: {error}")
        if ctx.meta.get("format") == "json" and isinstance(failure, FindingError):
            point = None if failure.point is None else {name: str(value) for name, value in failure.point.items()}
            click.echo(json.dumps({"finding": failure.kind, "message": failure.cause, "point": point}, indent=2))
        tell(str(failure))
        ctx.exit(failure.exit_code)


def tell(*messages: str) -> None:
    for message in messages:
        click.echo("".join(c if c.isprintable() or c == "\n" else " " for c in message), err=True)


def emit(text: str, path: str | None = None) -> None:
    if path is not None:
        write_text(path, text)
        return
    # Whatever the console's code page, what is redirected to a file must be readable as that file.
    is_file = click.get_current_context().meta.get("format") not in (None, "text") and not sys.stdout.isatty()
    try:
        click.echo(text.encode("utf-8", "replace") if is_file else text, nl=False)
    except BrokenPipeError:
        raise
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise InputError(f"cannot write the output: {error.strerror}") from None


def protect(inputs: Iterable[str | None], *outputs: str | None) -> None:
    """Refuse to write over a file that is read, or twice to one file."""
    taken = [os.path.realpath(path) for path in inputs if path]
    for output in filter(None, outputs):
        if not os.path.isdir(os.path.dirname(os.path.realpath(output))) or os.path.isdir(output):
            # Said now, rather than after a long solve.
            raise InputError("cannot write the file: it is a folder, or in none", Place(output), "check the path")
        if os.path.realpath(output) in taken:
            raise InputError("this file is already in use in the same call", Place(output), "write to another file")
        taken.append(os.path.realpath(output))


@contextmanager
def showing_progress() -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("reading") as status, listening(lambda text: status.update(Text(text))):
        yield


def assignments(_: click.Context, __: click.Parameter, texts: Iterable[str], numeric: bool = True) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise click.BadParameter(f"write {text!r} as NAME=VALUE")
        if name in result:
            raise click.BadParameter(f"{name!r} is given twice")
        result[name] = _number_or_list(value) if numeric else value
    return result


def _number_or_list(text: str) -> Any:
    if text.startswith("["):
        with suppress(ValueError, RecursionError):
            return json.loads(re.sub(r"[^][,\s]+", lambda item: json.dumps(_number_or_list(item[0])), text))
    return {"true": "1", "false": "0"}.get(text, text)


def format_option(*names: str) -> Callable[[_F], _F]:
    def remember(ctx: click.Context, _: click.Parameter, value: str | None) -> str | None:
        ctx.meta["format"] = value
        return value

    return click.option("--format", type=click.Choice(names), callback=remember, help="The form of the result.")


def output_format(format: str | None, path: str | None, known: Iterable[str], default: str = "text") -> str:
    from cpfc.formats.registry import format_of

    if format is None and path is None and default != "text":
        click.get_current_context().meta["format"] = default
    return format or (default if path is None else format_of(path, list(known)))


set_option = click.option(
    "--set", "params", metavar="NAME=VALUE", multiple=True, callback=assignments, help="Override a parameter."
)
data_option = click.option("--data", metavar="FILE", multiple=True, help="Parameters and inputs, as CSV or JSON.")
output_option = click.option("-o", "--output", metavar="FILE", help="Write here; the extension picks the format.")


def boundary_options(command: _F) -> _F:
    command = click.option("--epsilon", metavar="NUMBER", help="The width of a band at a jump.")(command)
    return click.option(
        "--boundary",
        type=click.Choice(["gap", "closed"]),
        default="gap",
        help="At a jump, give up a band of inputs (gap) or allow both values (closed).",
    )(command)


def with_options(command: _F, options: Iterable[Callable[[_F], _F]]) -> _F:
    """The last option comes first in the help."""
    for option in options:
        command = option(command)
    return command
