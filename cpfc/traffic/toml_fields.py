"""Takes typed values out of a TOML table, with errors that point at their line."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Collection, Iterator
from fractions import Fraction
from functools import lru_cache
from typing import Any

from cpfc.algebra.numbers import parse_number, show
from cpfc.errors import InputError, Place, did_you_mean
from cpfc.files import PASTED
from cpfc.language.syntax import Source

_LARGEST = 10**9
_REQUIRED: Any = object()


@lru_cache(maxsize=1)
def _lines(text: str) -> list[str]:
    return text.split("\n")


class Table:
    def __init__(self, source: Source, data: dict[str, Any], line: int, title: str) -> None:
        self._source, self._data, self._line, self.title = source, data, line, title

    @staticmethod
    def of(source: Source) -> Table:
        def number(text: str) -> Fraction:
            return parse_number(text.replace("_", ""), Place(source.file))

        faults = []
        for text in (source.text, source.text.translate(PASTED)):
            try:
                return Table(source, tomllib.loads(text, parse_float=number), 0, "the network")
            except InputError:
                raise
            except (ValueError, RecursionError) as error:
                faults.append(str(error))
        where = re.search(r" \(at line (\d+), column (\d+)\)", faults[0])
        place = source.at(int(where[1]), int(where[2])) if where else Place(source.file)
        raise InputError(f"this is not TOML: {faults[0].partition(' (at ')[0][:200]}", place, "correct it")

    def place(self, key: str = "") -> Place:
        lines = _lines(self._source.text)
        for number, text in enumerate(lines[self._line : self._line + 60] if key else (), self._line + 1):
            if found := re.match(rf"\s*({re.escape(key)})\s*=", text):
                return self._source.at(number, found.start(1) + 1)
            if text.lstrip().startswith("[["):
                break
        return self._source.at(self._line, 1) if self._line else Place(self._source.file)

    def error(self, key: str, cause: str, fix: str) -> InputError:
        return InputError(f"{self.title}: {cause}", self.place(key), fix)

    def allow(self, *keys: str) -> None:
        for key in self._data:
            if key not in keys:
                raise self.error(key, f"unknown key '{key}'", did_you_mean(key, keys, f"use {', '.join(keys)}"))

    def __contains__(self, key: str) -> bool:
        return key in self._data

    def get(self, key: str, default: Any = _REQUIRED) -> Any:
        if key not in self._data and default is _REQUIRED:
            raise self.error(key, f"'{key}' is missing", f"add '{key} = ...'")
        return self._data.get(key, default)

    def text(self, key: str, default: Any = _REQUIRED, known: Collection[str] | None = None) -> str:
        return self.name(key, self.get(key, default), known)

    def name(self, key: str, value: Any, known: Collection[str] | None = None, rule: str = "") -> str:
        """`rule` says what the `known` names have in common."""
        value = value.replace("\t", " ") if isinstance(value, str) else value
        if not isinstance(value, str) or not value.strip() or not value.isprintable():
            raise self.error(key, f"'{key}' must be a name in quotes", f'write {key} = "..."')
        if known is not None and value not in known:
            fix = did_you_mean(value, known, f"use one of: {', '.join(list(known)[:12]) or 'none is possible here'}")
            raise self.error(key, f"'{value}' is not possible for '{key}'" + f", which takes {rule}" * bool(rule), fix)
        return value

    def number(self, key: str, default: Any = _REQUIRED, zero: bool = False) -> Fraction:
        return self.amount(key, self.get(key, default), zero)

    def amount(self, key: str, value: Any, zero: bool = True) -> Fraction:
        if isinstance(value, bool) or not isinstance(value, int | Fraction):
            raise self.error(key, f"'{key}' must be a number", "write it without quotes or units")
        if not 0 <= value <= _LARGEST or not (value or zero):
            raise self.error(key, f"'{key}' must be {'at least' if zero else 'above'} 0 and at most 1e9", "correct it")
        return Fraction(value)

    def whole(self, key: str, default: int) -> int:
        if (value := self.number(key, default)).denominator > 1:
            raise self.error(key, f"'{key}' must be a whole number", f"write {key} = {round(value)}")
        return int(value)

    def steps(self, key: str, step: Fraction, default: Any = _REQUIRED, zero: bool = False) -> int:
        count = self.number(key, default, zero) / step
        if count.denominator > 1:
            raise self.error(key, f"'{key}' is no whole number of steps", f"make it a multiple of {show(step)} s")
        return int(count)

    def tables(self, key: str, header: str = "") -> Iterator[Table]:
        items = self.get(key, [])
        if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
            raise self.error(key, f"'{key}' must be a list of tables", f"write [[{header or key}]] above each")
        pattern, lines = re.compile(rf"\s*\[\[\s*{re.escape(header or key)}\s*\]\]"), _lines(self._source.text)
        starts = (number + 1 for number in range(self._line, len(lines)) if pattern.match(lines[number]))
        is_inline = self.place(key).line != self._line
        for count, item in enumerate(items, 1):
            label = item.get("name") or item.get("node") or item.get("link")
            title = f"{key} '{label}'" if isinstance(label, str) else f"{key} {count}"
            yield Table(self._source, item, (0 if is_inline else next(starts, 0)) or self.place(key).line, title)
