"""Names by the family that a modeller wrote them as: `setup[1]`, `setup[2]`, ... are `setup[*]`."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence

_FROM_PYOMO = re.compile(r"[cr]_[elu]_(.+)_")
_STEM = re.compile(r"([^\[(]*)([\[(])|(\D*)\d")
_SIBLINGS = 3  # names such as `cap_north` that make a family


def _family(name: str) -> str:
    name = match[1] if (match := _FROM_PYOMO.fullmatch(name)) else name
    if (match := _STEM.match(name)) is None:
        return name
    return f"{match[3]}*" if match[2] is None else match[1] + ("[*]" if match[2] == "[" else "(*)")


class Families:
    def __init__(self, names: Iterable[str]) -> None:
        self._of = {name: _family(name) for name in names}
        sizes = Counter(self._of.values())
        parents = {own: own.rpartition("_")[0] for own, size in sizes.items() if size == 1 and "_" in own[1:]}
        siblings = Counter(parents.values())
        merged = {own: f"{parent}_*" for own, parent in parents.items() if siblings[parent] >= _SIBLINGS}
        self._of = {name: merged.get(own, own) for name, own in self._of.items()}

    def of(self, name: str) -> str:
        return self._of[name]

    def label(self, names: Sequence[str]) -> str:
        """For names of one family."""
        first, *others = dict.fromkeys(names)
        if others and self.of(first) == "*":  # they are bare numbers
            return ", ".join([first, *others]) if len(others) < 3 else f"{len(others) + 1:,} numbered rows"
        return self.of(first) if others else first

    def listed(self, names: Iterable[str], most: int = 4) -> str:
        groups: dict[str, list[str]] = {}
        for name in dict.fromkeys(names):
            groups.setdefault(self.of(name), []).append(name)
        labels = [self.label(own) for own in sorted(groups.values(), key=len, reverse=True)]
        labels = labels if len(labels) <= most else [*labels[: most - 1], f"{len(labels) - most + 1:,} more"]
        return " and ".join([", ".join(labels[:-1]), labels[-1]] if len(labels) > 1 else labels)
