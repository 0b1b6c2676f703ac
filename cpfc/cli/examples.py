"""`cpfc examples`."""

from __future__ import annotations

from pathlib import Path

import click

from cpfc.cli import shell
from cpfc.errors import InputError, Place
from cpfc.files import shipped, write_bytes

_WIDTH = 110


def _about(path: Path) -> str:
    """Its opening comment."""
    first = path.read_text("utf-8").partition("\n")[0]
    return first.lstrip("# ") if first.startswith("#") else ""


def _copy(files: dict[str, Path], folder: Path) -> None:
    targets = {folder / name: path.read_bytes() for name, path in files.items()}
    try:
        for target, content in targets.items():
            if target.exists() and target.read_bytes() != content:
                fix = "choose another folder, or move the file away"
                raise InputError("this file is there already, and differs", Place(str(target)), fix)
        for target in targets:
            target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write there: {error.strerror}", Place(str(folder)), "choose another folder") from None
    for target, content in targets.items():
        write_bytes(target, content)


@click.command("examples")
@click.argument("folder", required=False)
def examples_command(folder: str | None) -> None:
    """List the specs, MIMs, data and networks that ship with cpfc, or copy them into FOLDER.

    The examples in each command's help expect them in a folder called specs.

    \b
    Example:
      cpfc examples specs
    """
    root = shipped("specs")
    files = {path.relative_to(root).as_posix(): path for path in sorted(root.glob("*/*.*"))}
    if folder is None:
        column = max(map(len, files)) + 2
        shell.emit("".join(f"{name:<{column}}{_about(path)}"[:_WIDTH].rstrip() + "\n" for name, path in files.items()))
    else:
        _copy(files, Path(folder))
        shell.tell(f"copied {len(files)} files to {folder}")
