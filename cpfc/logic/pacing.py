"""Quotas for long sums. A sweep only meets `sum(x) <= B` at its last name, when the budget has long been spent.

So each run of a few terms gets its share of the slack, in proportion to its range. Quotas only steer a search: they
cut off points, so nothing follows if they leave none.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction

from cpfc.algebra.affine import Affine
from cpfc.algebra.formula import Formula, conjuncts
from cpfc.algebra.rows import Row, intervals_in

_LONG, _RUN = 48, 12  # terms


def quotas(facts: Iterable[Formula], places: Mapping[str, int]) -> list[Row]:
    rows = [part for fact in facts for part in conjuncts(fact) if isinstance(part, Row)]
    if not (long := [row for row in rows if len(row.terms) > _LONG]):
        return []
    ends = {name: (a, b) for name, (a, b) in intervals_in(rows).items() if a is not None and b is not None}
    return [quota for row in long if ends.keys() >= row.names for quota in _shares(row, ends, places)]


def _shares(row: Row, ends: Mapping[str, tuple[Fraction, Fraction]], places: Mapping[str, int]) -> Iterator[Row]:
    """The last name gets no share, since it is often the total itself."""

    def highest(terms: Iterable[tuple[str, int]], side: int) -> Fraction:
        return sum((max(side * c * end for end in ends[name]) for name, c in terms), Fraction(0))

    *terms, _ = sorted(row.terms, key=lambda term: places[term[0]])
    slack, width = row.bound + highest(row.terms, -1), highest(terms, 1) + highest(terms, -1)
    for start in range(0, len(terms) - _RUN, _RUN) if 0 <= slack < width else ():
        least = -highest(run := terms[start : start + _RUN], -1)
        yield Row.of(Affine.of(dict(run)) - least - slack * (highest(run, 1) - least) / width)
