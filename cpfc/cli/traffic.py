"""`cpfc traffic`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

from cpfc.cli import shell
from cpfc.cli.solving import solver_options
from cpfc.errors import InputError

_FORMATS = ("text", "json", "csv")
_EXPORTS = ("cpf", "lp", "mps")
_plan_option = click.option("--plan", metavar="FILE", help="A plan.csv, in place of the network's own plan.")


def _result_options(*formats: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    options = [
        shell.output_option,
        shell.format_option(*formats),
        click.option("--compare", is_flag=True, help="Show where the usual LP relaxation holds vehicles back."),
        click.option("--plot", metavar="FILE", help="Draw the time-space diagram: .png, .svg or .pdf."),
        click.option("--results", metavar="FOLDER", help="Write plan.csv, flows.csv, links.csv and summary.json here."),
        _plan_option,
        click.argument("network"),
    ]
    return lambda command: shell.with_options(command, options)


def _report(
    action: str,
    network: str,
    results: str | None,
    plot: str | None,
    format: str | None,
    output: str | None,
    **options: Any,
) -> None:
    from cpfc import traffic
    from cpfc.traffic.plot import require_matplotlib

    format = shell.output_format(format, output, (*_FORMATS, "toml") if action == "optimize" else _FORMATS)
    if format == "toml" and not options["fixed_time"]:
        raise InputError("only fixed timings can be written as a network file", fix="add --fixed-time")
    shell.protect([network, options["plan"]], output, plot)
    if plot:
        shell.output_format(None, plot, ("png", "svg", "pdf"))
        require_matplotlib()
    with shell.showing_progress():
        loaded = traffic.load(network)
        result = getattr(loaded, action)(**options)
    shell.tell(*loaded.warnings)
    shell.emit(result.render(format), output)
    if format == "toml" and output:
        shell.emit(result.render())
    if results:
        result.write(results)
    if plot:
        result.plot(plot)


@click.group("traffic")
def traffic_commands() -> None:
    """Import, simulate, optimise or export a road network.

    \b
    Example:
      cpfc traffic optimize specs/networks/intersection.toml --plot plan.png
    """


@traffic_commands.command("simulate")
@_result_options(*_FORMATS)
def simulate_command(**options: Any) -> None:
    """Run a plan on NETWORK, and report the vehicle totals and the delay.

    \b
    Example:
      cpfc traffic simulate specs/networks/on_ramp.toml --compare --format json
    """
    _report("simulate", **options)


@traffic_commands.command("optimize")
@_result_options(*_FORMATS, "toml")
@click.option(
    "--fixed-time", is_flag=True, help="One cycle, split and offset for each signal. -o FILE.toml saves them."
)
@solver_options
@click.option("--time-limit", type=click.FloatRange(0, min_open=True), default=50, metavar="S", help="Default: 50.")
@click.option(
    "--gap", type=click.FloatRange(0), default=1e-4, metavar="G", help="The gap that is optimal. Default: 1e-4."
)
def optimize_command(**options: Any) -> None:
    """Find the signal timings and metering rates with the least delay, never worse than the given plan.

    \b
    Example:
      cpfc traffic optimize specs/networks/arterial.toml --results out --plot arterial.png
      cpfc traffic optimize specs/networks/arterial.toml --fixed-time -o retimed.toml
    """
    _report("optimize", **options)


@traffic_commands.command("export")
@click.argument("network")
@_plan_option
@click.option("--fixed", is_flag=True, help="Fix the controls to the network's own plan.")
@shell.format_option(*_EXPORTS)
@shell.output_option
def export_command(network: str, plan: str | None, fixed: bool, format: str | None, output: str | None) -> None:
    """Write NETWORK as a whole model: .cpf, LP or MPS.

    \b
    Example:
      cpfc traffic export specs/networks/intersection.toml -o intersection.lp
    """
    from cpfc import traffic

    format = shell.output_format(format, output, _EXPORTS, "cpf")
    shell.protect([network, plan], output)
    with shell.showing_progress():
        loaded = traffic.load(network)
        model = loaded.model(plan, fixed=fixed)
        mim = None if format == "cpf" else model.compile()
    shell.emit(mim.render(format) if mim else f"{model}\n", output)
    shell.tell(*loaded.warnings, *([*mim.warnings, mim.summary] if mim else ()))


@traffic_commands.command("import")
@click.argument("utdf")
@click.option("--step", type=click.FloatRange(0, min_open=True), metavar="S", help="Default: 2, if that fits.")
@click.option("--duration", type=click.FloatRange(0, min_open=True), default=900, metavar="S", help="Default: 900.")
@shell.output_option
def import_command(utdf: str, step: float | None, duration: float, output: str | None) -> None:
    """Make a network file of a Synchro UTDF file, and say what was left out or assumed.

    \b
    Example:
      cpfc traffic import specs/networks/high_street.csv -o high_street.toml
    """
    from cpfc import traffic

    shell.output_format(None, output, ["toml"], "toml")
    shell.protect([utdf], output)
    with shell.showing_progress():
        network = traffic.import_utdf(utdf, step=step, duration=duration)
    shell.emit(str(network), output)
    shell.tell(*network.warnings)
