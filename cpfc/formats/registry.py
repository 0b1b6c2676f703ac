"""Which format a file has, and who writes it."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Sequence
from pathlib import PurePath

from cpfc.algebra.model import Model
from cpfc.errors import InputError, Place
from cpfc.formats.json_writer import FORMAT, dumps, model_data
from cpfc.formats.lp_writer import write_lp
from cpfc.formats.mim_writer import write_mim
from cpfc.formats.mps_writer import write_mps
from cpfc.formats.portable import portable

_EXTENSIONS = {"txt": "text", "tex": "latex", "htm": "html"}
WRITERS: dict[str, Callable[[Model, Sequence[str]], str]] = {
    "json": lambda model, _: dumps({"format": FORMAT, **model_data(model)}),
    "lp": lambda model, notes: write_lp(portable(model, notes)),
    "mps": lambda model, notes: write_mps(portable(model, notes)),
    "mim": write_mim,
}


def format_of(path: str | os.PathLike[str], known: Collection[str]) -> str:
    extension = PurePath(str(path).lower().removesuffix(".gz")).suffix[1:]
    name = _EXTENSIONS.get(extension, extension)
    if name not in known:
        shortest = {name: extension for extension, name in _EXTENSIONS.items() if name != "html"}
        fix = f"end its name in {', '.join('.' + shortest.get(name, name) for name in known)}"
        raise InputError("the file's extension names no format that fits here", Place(str(path)), fix)
    return name
