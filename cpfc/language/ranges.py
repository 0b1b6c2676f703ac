"""Interval arithmetic on terms and rules. Its ranges are valid, though not always the tightest."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping, Sequence
from fractions import Fraction

from cpfc.algebra.affine import Affine, Interval
from cpfc.language.cpf import Cpf, Term, reach


def is_whole(value: Affine, whole: Container[str]) -> bool:
    return value.constant.denominator == 1 and all(n in whole and c.denominator == 1 for n, c in value.terms)


def _sides(intervals: Iterable[Interval]) -> tuple[list[Fraction | None], list[Fraction | None]]:
    """Lower and upper ends, each in rising order."""
    lows, highs = zip(*intervals, strict=True)
    return (
        sorted(lows, key=lambda end: (end is not None, end or 0)),
        sorted(highs, key=lambda end: (end is None, end or 0)),
    )


def union(intervals: Iterable[Interval]) -> Interval:
    lows, highs = _sides(intervals)
    return lows[0], highs[-1]


def intersection(intervals: Iterable[Interval]) -> Interval:
    lows, highs = _sides(intervals)
    return lows[-1], highs[0]


def term_range(term: Term, ranges: Mapping[str, Interval]) -> Interval:
    lows, highs = _sides(value.interval(ranges) for value in term.values)
    low, high = {"min": (0, 0), "max": (-1, -1), "mid": (1, 1), "if": (0, -1)}[term.function]
    return lows[low], highs[high]


def declared_ranges(cpf: Cpf) -> dict[str, Interval]:
    """The range of every variable and term, by the declarations alone."""
    ranges = {name: variable.interval for name, variable in cpf.variables.items()}
    for name, term in cpf.terms.items():
        ranges[name] = term_range(term, ranges)
    return ranges


def value_ranges(cpf: Cpf) -> dict[str, Interval]:
    """The range of every variable and term, by the declarations and the rules."""
    ranges = {name: variable.interval for name, variable in cpf.variables.items()}

    def cover(names: tuple[str, ...]) -> None:
        for name in reach(names, cpf.terms, ranges):
            ranges[name] = term_range(cpf.terms[name], ranges)

    for output, rules in cpf.rules.items():
        cover(tuple(name for rule in rules for name in rule.value.names))
        ranges[output] = intersection([ranges[output], union(rule.value.interval(ranges) for rule in rules)])
    cover(tuple(cpf.terms))
    return ranges


def whole_valued(cpf: Cpf) -> set[str]:
    """The variables and terms that only take whole values, whatever they are declared as."""
    whole = {name for name, variable in cpf.variables.items() if variable.is_integer}

    def cover(names: Sequence[str]) -> None:
        for name in reach(names, cpf.terms, whole):
            if name in cpf.terms and all(is_whole(value, whole) for value in cpf.terms[name].values):
                whole.add(name)

    for output, rules in cpf.rules.items():
        cover([name for rule in rules for name in rule.value.names])
        if all(is_whole(rule.value, whole) for rule in rules):
            whole.add(output)
    cover(list(cpf.terms))
    return whole
