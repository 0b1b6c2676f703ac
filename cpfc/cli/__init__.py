"""The commands: arguments in, one API call, a report out."""

from __future__ import annotations

import click

from cpfc.cli.checking import audit_command, certificate_command, verify_command
from cpfc.cli.compiling import compile_command, eval_command
from cpfc.cli.examples import examples_command
from cpfc.cli.explaining import explain_command
from cpfc.cli.shell import Commands
from cpfc.cli.solving import simulate_command, solve_command
from cpfc.cli.traffic import traffic_commands


@click.group("cpfc", cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="cpfc")
def main() -> None:
    """Compile conditional piecewise functions to mixed-integer linear constraints, with proof.

    \b
    Example:
      cpfc examples specs
      cpfc compile specs/paper/storage_3band.cpf

    \b
    Exit codes: 0 done, 1 a finding, 2 unusable input, 3 undecided.
    """


for command in (
    compile_command,
    eval_command,
    verify_command,
    audit_command,
    certificate_command,
    explain_command,
    simulate_command,
    solve_command,
    traffic_commands,
    examples_command,
):
    main.add_command(command)
