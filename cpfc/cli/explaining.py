"""`cpfc explain`."""

from __future__ import annotations

from typing import Any

import click

import cpfc
from cpfc.cli import shell
from cpfc.cli.compiling import formulation_options

_FORMATS = ("text", "html", "latex", "json")


@click.command("explain")
@click.argument("spec")
@formulation_options
@shell.data_option
@shell.format_option(*_FORMATS)
@shell.output_option
def explain_command(
    spec: str, data: tuple[str, ...], params: dict[str, str], format: str | None, output: str | None, **options: Any
) -> None:
    """Walk through the seven steps for SPEC, in the terminal or as one HTML page that works offline.

    \b
    Example:
      cpfc explain specs/paper/storage_3band.cpf --symbolic -o storage.html
    """
    format = shell.output_format(format, output, _FORMATS)
    shell.protect([spec, *data], output)
    with shell.showing_progress():
        loaded = cpfc.load(spec, params=params, data=data)
        mim = loaded.compile(**options)
        text = mim.explain(format) if format in ("text", "html") else mim.render(format)
    shell.tell(*loaded.warnings, *mim.warnings)
    shell.emit(text, output)
