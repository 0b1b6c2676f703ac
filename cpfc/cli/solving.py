"""`cpfc simulate` and `cpfc solve`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

import cpfc
from cpfc.cli import shell

_FORMATS = ("text", "csv", "json")
_SHOWN = 20
EXIT_CODES = {"optimal": 0, "feasible": 0, "infeasible": 1, "unbounded": 1, "unknown": 3}


def solver_options(command: Callable[..., Any]) -> Callable[..., Any]:
    options = [
        click.option(
            "--solver",
            type=click.Choice(["highs", "scip", "both"]),
            default="highs",
            help="Default: highs. With both, SCIP proves the bound again.",
        ),
        click.option("--threads", type=click.IntRange(1, 1024), default=1, metavar="N", help="Default: 1."),
    ]
    return shell.with_options(command, options)


@click.command("simulate")
@click.argument("model")
@click.argument("inputs", metavar="[NAME=VALUE]...", nargs=-1, callback=shell.assignments)
@shell.data_option
@shell.set_option
@shell.format_option(*_FORMATS)
@shell.output_option
def simulate_command(
    model: str,
    inputs: dict[str, str],
    data: tuple[str, ...],
    params: dict[str, str],
    format: str | None,
    output: str | None,
) -> None:
    """Evaluate the rules of MODEL for given inputs, and name each requirement that they break.

    The result is CSV unless another format is asked for. NAME=VALUE fills a whole array.

    \b
    Example:
      cpfc simulate specs/models/battery.cpf --data specs/models/battery.csv power=0
    """
    format = shell.output_format(format, output, _FORMATS, "csv")
    shell.protect([model, *data], output)
    with shell.showing_progress():
        spec = cpfc.load(model, params=params, data=data)
        result = spec.simulate(inputs)
    shell.emit(result.render(format), output)
    broken = result.broken
    shell.tell(*spec.warnings, *(f"broken: {line}" for line in broken[:_SHOWN]))
    shell.tell(*[f"and {len(broken) - _SHOWN:,} more"] * (len(broken) > _SHOWN))
    raise click.exceptions.Exit(1 if broken else 0)


@click.command("solve")
@click.argument("model")
@shell.data_option
@solver_options
@click.option("--time-limit", type=click.FloatRange(0, min_open=True), metavar="S", help="Then return the best so far.")
@click.option(
    "--gap",
    type=click.FloatRange(0),
    default=1e-6,
    metavar="G",
    help="The relative gap that is optimal. Default: 1e-6.",
)
@click.option("--strategy", type=click.Choice(["auto", "full"]), default="auto", help="Relax first (auto), or never.")
@click.option("--start", metavar="FILE", help="Inputs to start from. The result is never worse.")
@shell.boundary_options
@shell.set_option
@shell.format_option(*_FORMATS)
@shell.output_option
def solve_command(
    model: str, data: tuple[str, ...], params: dict[str, str], format: str | None, output: str | None, **options: Any
) -> None:
    """Optimise MODEL, and replay the solution through the true rules.

    Ctrl-C returns the best so far.

    \b
    Example:
      cpfc solve specs/models/battery.cpf --data specs/models/battery.csv -o plan.csv
    """
    format = shell.output_format(format, output, _FORMATS)
    shell.protect([model, *data, options["start"]], output)
    with shell.showing_progress():
        spec = cpfc.load(model, params=params, data=data)
        result = spec.solve(**options)
    shell.tell(*spec.warnings, *result.warnings)
    if result.values or format != "csv":
        shell.emit(result.render(format), output)
    if output or format == "csv":
        shell.tell(str(result).partition("\n")[0])
    raise click.exceptions.Exit(EXIT_CODES[result.status])
