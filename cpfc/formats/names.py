"""Names that every reader of a format accepts."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import lru_cache

from cpfc.language.syntax import KEYWORDS

_MAX_LENGTH = 100  # CBC renames all in an LP file with a longer name; from 160 on, it misreads MPS or crashes
_SUFFIX = 8  # room to tell apart the names that were cut
_RELEASED_LENGTH = 200
_ELEMENT = re.compile(r"([^\[\]]+)\[((?:0|-?[1-9][0-9]{0,8})(?:,(?:0|-?[1-9][0-9]{0,8})){0,8})\]")
_LP_WORDS = re.compile(
    r"min(imi[sz]e|imum)?|max(imi[sz]e|imum)?|subject|such|to|that|st|s\.t\.?|st\.|bounds?|gen|generals?|int|integers?"
    r"|bin|binary|binaries|semis?|sos[12]?|free|obj|rhs|bnd|marker|name|rows|columns|ranges|objsense"
    r"|lazy|user|indicators|[\d.e].*|inf.*|nan.*|",
    re.IGNORECASE,
)
_MPS_WORDS = ("NAME", "OBJSENSE", "QSECTION", "QCMATRIX", "CSECTION")  # at which HiGHS starts a section, even indented


def _spelled(character: str) -> str:
    """Greek letters by name, accents dropped, and anything else by its code."""
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    words = unicodedata.name(character, "").split()
    if words[:1] == ["GREEK"]:
        word = words[-1].replace("LAMDA", "LAMBDA")
        return word.capitalize() if "CAPITAL" in words else word.lower()
    return plain if plain.isalnum() else f"u{ord(character):04x}"


def for_solvers(name: str) -> str:
    """The element `g[0,3]` is `g(0,3)`."""
    if len(written := as_released(name)) <= _MAX_LENGTH:
        return written
    index = written[written.rindex("(") :] if _ELEMENT.fullmatch(name) else ""
    return written[: max(1, _MAX_LENGTH - _SUFFIX - len(index))] + index


def for_lp(name: str) -> str:
    """For a user's own name, which is only changed where the format needs that."""
    fits = re.fullmatch(r"[A-Za-z_][\w.,#$%&@!?|~{}]*(\([\w.,#$%&@!?|~{}]*\)[\w.]*)*", name, re.ASCII)
    is_word = _LP_WORDS.fullmatch(name) and not re.fullmatch(
        r"(?i)e[a-df-z_].*|obj|rhs|bnd|marker|name|rows|columns", name
    )
    return name if fits and not is_word and name.lower() != "end" and len(name) <= _MAX_LENGTH else for_solvers(name)


def for_mps(name: str) -> str:
    fits = re.fullmatch(r"[!-~]+", name) and name[0] not in "$*'" and len(name) <= _MAX_LENGTH
    name = name if fits else for_solvers(name)
    return f"_{name}" if name.upper() in _MPS_WORDS else name


def as_released(name: str) -> str:
    """As cpfc 0.1 wrote it for solvers, which differs only for long names."""
    if match := _ELEMENT.fullmatch(name):
        return f"{_safe(match[1])}({match[2].replace('-', '_')})"
    return _safe(name)


@lru_cache(maxsize=1024)
def _safe(name: str) -> str:
    name = "".join(c if c.isascii() else _spelled(c) for c in name).replace("[", "(").replace("]", ")")
    name = re.sub(r"[^A-Za-z0-9_(),.]", "_", name)[:_RELEASED_LENGTH]
    return f"_{name}" if _LP_WORDS.fullmatch(name) or name[0] in "(,)" else name


def for_language(name: str) -> str:
    """For a variable."""
    match = _ELEMENT.fullmatch(name)
    return f"{as_label(match[1])}[{match[2]}]" if match else as_label(name)


def as_label(name: str) -> str:
    if not name.isidentifier():
        name = re.sub(r"\W+", "_", name).rstrip("_")
    return name if name.isidentifier() and name not in KEYWORDS and name != "var" else f"_{name}"


def renaming(names: Iterable[str], style: Callable[[str], str], added: Iterable[str] = ()) -> dict[str, str]:
    """The names that must change, so that nothing collides. Those that are fine come first.

    The `added` ones come after all others, so that a reader who knows only the others finds the same changes.
    """
    taken, changes = set[str](), {}
    for group in (names, added):
        wishes = {name: style(name) for name in group}
        taken |= (fine := {name for name, wish in wishes.items() if name == wish} - taken)
        for name in (name for name in wishes if name not in fine):
            new, number = wishes[name], 1
            while new in taken:
                number += 1
                new = f"{wishes[name]}_{number}"
            taken.add(new)
            changes[name] = new
    return changes
