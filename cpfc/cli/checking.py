"""`cpfc verify`, `cpfc audit` and `cpfc check-certificate`."""

from __future__ import annotations

from typing import Any

import click

import cpfc
from cpfc.cli import shell
from cpfc.errors import InputError
from cpfc.memory import collector_paused

_map_option = click.option(
    "--map",
    metavar="MIM_NAME=SPEC_NAME",
    multiple=True,
    callback=lambda ctx, option, texts: shell.assignments(ctx, option, texts, numeric=False),
    help="Match a variable that has another name.",
)


def _exit_code(verification: cpfc.Verification) -> int:
    return 0 if verification.ok else 3 if verification.verdict == "undecided" else 1


@click.command("verify")
@click.argument("spec")
@click.argument("mim")
@_map_option
@shell.boundary_options
@shell.set_option
@shell.data_option
@shell.format_option("text", "json")
def verify_command(spec: str, mim: str, data: tuple[str, ...], format: str | None, **options: Any) -> None:
    """Prove MIM (.mim, .lp, .mps or .json) equivalent to SPEC, or show a counterexample.

    \b
    Example:
      cpfc verify specs/paper/min3.cpf specs/paper/min3.lo.mim
    """
    if mim.endswith(".cpf") and not spec.endswith(".cpf"):
        raise click.UsageError("the spec comes first, then the MIM")
    with shell.showing_progress():
        result = cpfc.verify(loaded := cpfc.load(spec, data=data), mim, **options)
    shell.tell(*loaded.warnings, *result.warnings)
    shell.emit(result.render(format or "text"))
    raise click.exceptions.Exit(_exit_code(result))


@click.command("audit")
@click.argument("mim")
@click.option("--spec", metavar="SPEC", help="Verify against this spec too.")
@click.option("--fix", metavar="FILE", help="Write the model with smaller M and fewer rows.")
@click.option(
    "--goal",
    type=click.Choice(["tight", "small"]),
    default="tight",
    help="For --fix: an LP relaxation that is never weaker (tight), or the fewest rows (small).",
)
@click.option(
    "--time-limit",
    type=click.FloatRange(0, min_open=True),
    metavar="S",
    help="Then report what is known. Default: 120.",
)
@click.option("--details", is_flag=True, help="Also show what the blocks of a large model encode.")
@click.option("--sentence", metavar="FILE", help="Write the logical sentence that the MIM encodes, as a spec.")
@_map_option
@shell.boundary_options
@shell.set_option
@shell.data_option
@shell.format_option("text", "json", "html")
@shell.output_option
def audit_command(**options: Any) -> None:
    """Show how small each M can be, which rows and binaries can go, and what MIM encodes.

    MIM may be one formulation or a whole model, as .mim, .lp, .mps or .json, also compressed with gzip.

    \b
    Example:
      cpfc audit specs/paper/min3.lo.mim --spec specs/paper/min3.cpf --fix smaller.mim
    """
    raise click.exceptions.Exit(_audited(**options))


@collector_paused()
def _audited(
    mim: str,
    spec: str | None,
    data: tuple[str, ...],
    fix: str | None,
    sentence: str | None,
    format: str | None,
    output: str | None,
    **options: Any,
) -> int:
    """The exit code. The model is let go of before the collector runs again."""
    format = shell.output_format(format, output, ("text", "json", "html"))
    shell.output_format(None, fix, ("mim", "lp", "mps", "json"))
    shell.protect([mim, spec, *data], fix, sentence, output)
    with shell.showing_progress():
        result = cpfc.audit(mim, cpfc.load(spec, data=data) if spec else None, **options)
        text = result.render(format)
        if sentence and result.sentence is None:
            raise InputError(
                "no sentence was recovered: the MIM is infeasible or too large", fix="leave out --sentence"
            )
        if fix:
            result.fix(fix)
    if sentence:
        shell.emit(f"{result.sentence}\n", sentence)
    shell.tell(*result.warnings)
    shell.emit(text, output)
    code = 0 if result.verification is None else _exit_code(result.verification)
    if fix:
        shell.tell(f"wrote {fix}, proved to have the same feasible set" + ", and so the same faults" * (code == 1))
    return 1 if result.infeasible else code


@click.command("check-certificate")
@click.argument("file")
@shell.format_option("text", "json")
def certificate_command(file: str, format: str | None) -> None:
    """Check a certificate with exact arithmetic alone, and print what it proves.

    \b
    Example:
      cpfc compile specs/paper/mid.cpf --certificate mid.json
      cpfc check-certificate mid.json
    """
    result = cpfc.check_certificate(file)
    shell.tell(*result.warnings)
    shell.emit(result.render(format or "text"))
