"""`cpfc compile` and `cpfc eval`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

import cpfc
from cpfc.cli import shell
from cpfc.memory import collector_paused

_FORMATS = ("text", "json", "lp", "mps", "mim", "latex")


def formulation_options(command: Callable[..., Any]) -> Callable[..., Any]:
    options = [
        shell.set_option,
        shell.boundary_options,
        click.option("--symbolic", is_flag=True, help="Keep parameters as symbols, and state their range."),
        click.option(
            "--goal",
            type=click.Choice(["small", "tight"]),
            default="small",
            help="The fewest binaries and rows (small), or an ideal LP relaxation (tight).",
        ),
        click.option(
            "--method",
            type=click.Choice(["auto", "fmb", "bmb"]),
            default="auto",
            help="Binaries for premises (fmb), for conclusions (bmb), or whatever is smallest (auto).",
        ),
    ]
    return shell.with_options(command, options)


@click.command("compile")
@click.argument("spec")
@formulation_options
@click.option("--indicators", is_flag=True, help="Native indicator constraints instead of big-M rows.")
@click.option("--certificate", metavar="FILE", help="Also write the proof, for check-certificate.")
@shell.data_option
@shell.format_option(*_FORMATS)
@shell.output_option
@collector_paused()
def compile_command(
    spec: str,
    data: tuple[str, ...],
    params: dict[str, str],
    format: str | None,
    output: str | None,
    certificate: str | None,
    **options: Any,
) -> None:
    """Compile SPEC, a function or a whole model, to a MIM that is proved equivalent.

    \b
    Example:
      cpfc compile specs/paper/merge.cpf --set rho=0.5 -o merge.lp
    """
    format = shell.output_format(format, output, _FORMATS)
    shell.protect([spec, *data], output, certificate)
    with shell.showing_progress():
        loaded = cpfc.load(spec, params=params, data=data)
        mim = loaded.compile(**options)
        text = mim.render(format)
    shell.tell(*loaded.warnings, *mim.warnings)
    if certificate:
        mim.write_certificate(certificate)
    shell.emit(text, output)
    if output or format not in ("text", "json"):
        shell.tell(mim.summary)


@click.command("eval")
@click.argument("spec")
@click.argument("inputs", metavar="NAME=VALUE...", nargs=-1, callback=shell.assignments)
@shell.set_option
@shell.data_option
@shell.format_option("text", "json")
def eval_command(
    spec: str, inputs: dict[str, str], data: tuple[str, ...], params: dict[str, str], format: str | None
) -> None:
    """Evaluate the rules of SPEC at one input, exactly. An array takes one number for all, or a list: g=[2,7,4].

    \b
    Example:
      cpfc eval specs/paper/storage_3band.cpf x=900 green=1 yellow=0
    """
    from cpfc.algebra.numbers import show
    from cpfc.formats.json_writer import dumps, point

    loaded = cpfc.load(spec, params=params, data=data)
    shell.tell(*loaded.warnings)
    outputs = loaded.evaluate(**inputs)
    if format == "json":
        shell.emit(dumps(point(outputs) or {}))
    else:
        shell.emit("".join(f"{name} = {show(value)}\n" for name, value in outputs.items()) or "allowed\n")
