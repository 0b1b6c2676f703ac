"""An audit for the model's owner: how much was analysed, then the findings by family, the weightiest first."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from fractions import Fraction
from math import log
from typing import NamedTuple, TypeVar

from cpfc.algebra.numbers import short
from cpfc.auditing.review import Review, Spare, WholeM
from cpfc.formats.json_writer import Data
from cpfc.report.document import Block, Section, Table
from cpfc.report.families import Families
from cpfc.report.layout import columns, counted

_T = TypeVar("_T")
_BOUNDS = {"upper": "an upper bound", "lower": "a lower bound"}
_FAMILIES, _EXAMPLES = 8, 4  # that the text shows under one heading, and rows of one family


class Finding(NamedTuple):
    """About one family. `rows` go into a table under `head`."""

    text: str
    head: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()


def _grouped(items: Iterable[_T], key: Callable[[_T], Hashable]) -> list[list[_T]]:
    groups: dict[Hashable, list[_T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return sorted(groups.values(), key=len, reverse=True)


def _range(values: Iterable[Fraction]) -> str:
    ordered = sorted(values, key=float)
    return " to ".join(dict.fromkeys([short(ordered[0]), short(ordered[-1])]))


def _gain(m: WholeM) -> float:
    """How many times smaller it gets, as a logarithm."""
    smallest = m.smallest or m.value / 100
    return sum(sign * (log(own.numerator) - log(own.denominator)) for sign, own in ((1, m.value), (-1, smallest)))


def headline(review: Review) -> str:
    model, grades = review.model, [m.grade for m in review.big_m if m.is_plain]
    text = f"{counted(len(model.constraints), 'row')}, {counted(sum(v.is_binary for v in model.variables), 'binary')}"
    if review.infeasible:
        return f"{text}; no point is feasible"
    if model.constraints and len(review.not_analysed) == len(model.constraints):
        return f"{text}; nothing was analysed"
    parts = [f"{counted(len(review.removable), 'row')} can go"]
    parts += [f"{grades.count('loose'):,} of {len(grades):,} M can shrink" if grades else "no row has an M"]
    return f"{text}; {', '.join(parts)}"


def coverage(review: Review) -> Data:
    rows, shrinker = review.model.constraints, review.shrinker
    by_lp, bounded = (shrinker.relaxed, shrinker.bounded) if shrinker else (set(), set())
    in_blocks = review.in_blocks(lambda findings: findings.model.constraints)
    owners = [review.numbers[m.row] for m in review.big_m if m.is_plain]
    return {
        "rows": len(rows),
        "rows_analysed": len(rows) - len(review.not_analysed),
        "rows_by_lp": len(review.tried | review.proofs.keys()),
        "rows_in_blocks": len(in_blocks),
        "big_m": len(owners),
        "big_m_analysed": sum(row in bounded or row in in_blocks for row in owners),
        "big_m_by_lp": sum(row in by_lp for row in owners),
        "complete": not review.stopped_at and not review.not_analysed,
        "stopped_at": review.stopped_at or None,
    }


def _share(part: int, whole: int, noun: str) -> str:
    total = f"{whole:,} M" if noun == "M" else counted(whole, noun)
    return f"{part:,} of {total}" if part < whole else f"all {total}" if whole > 1 else total


def _has_long_decimals(review: Review) -> bool:
    system = review.system
    numbers = [
        *system.lower,
        *system.upper,
        *(c for line in system.lines.values() for c in (line.limit, *line.terms.values())),
    ]
    return any(number and number.denominator > 10**6 for number in numbers)


def lead(review: Review) -> list[str]:
    if review.infeasible:
        names = review.names(review.contradiction.rows) if review.contradiction else []
        lines = [f"these rows contradict each other, within the bounds: {', '.join(names)}"] * bool(names)
        return lines + [
            "that is exact; its long decimals may have been rounded, which a solver forgives"
        ] * _has_long_decimals(review)
    own = coverage(review)
    rows, ms = _share(own["rows_analysed"], own["rows"], "row"), _share(own["big_m_analysed"], own["big_m"], "M")
    lines = [f"analysed: {rows}" + f" and {ms}" * bool(own["big_m"])]
    if (own["rows_by_lp"], own["big_m_by_lp"]) != (own["rows_analysed"], own["big_m_analysed"]):
        lines[0] += (
            f"; {counted(own['rows_by_lp'], 'row')} and {own['big_m_by_lp']:,} M by an LP, the rest by quicker tests"
        )
    if review.stopped_at:
        lines.append(f"the time limit ended the audit at: {review.stopped_at}; a larger --time-limit may find more")
    if review.lp_before is None and review.model.objective and not review.stopped_at:
        lines.append("LP bound: none was found; the LP is too large, unbounded or infeasible, or has indicators")
    elif review.lp_before is not None:
        after = "not found" if review.lp_after is None else f"{review.lp_after:.7g}"
        lines.append(
            f"LP bound: {review.lp_before:.7g} as given, {after} after --fix"
            + " --goal small" * (review.goal == "small")
        )
    return lines


class _Findings:
    def __init__(self, review: Review) -> None:
        self._review = review
        self._rows = Families(constraint.name for constraint in review.model.constraints)
        self._variables = Families(review.model.by_name)

    def _subject(self, rows: Sequence[str]) -> str:
        count = len(set(rows))
        return self._rows.label(rows) + f" ({count:,} rows)" * (count > 1)

    def _by(self, rows: Sequence[str]) -> str:
        return self._rows.listed(rows) or "the bounds"

    def _graded(self, grade: str, is_plain: bool = True) -> list[list[WholeM]]:
        own = (m for m in self._review.big_m if (m.grade, m.is_plain) == (grade, is_plain))
        return _grouped(own, lambda m: self._rows.of(m.row))

    def _opening(self, group: Sequence[WholeM]) -> str:
        return f"{self._subject([m.row for m in group])}: {_range(m.value for m in group)}"

    def too_small(self) -> list[Finding]:
        return [
            Finding(f"{self._opening(g)} must be {_range(m.smallest for m in g)}") for g in self._graded("too small")
        ]

    def loose(self, is_plain: bool) -> list[Finding]:
        found = []
        for group in sorted(self._graded("loose", is_plain), key=lambda own: -sum(map(_gain, own))):
            because = self._by([row for m in group for row in m.because])
            text = f"{self._opening(group)} can be {_range(m.smallest for m in group)}, by {because}"
            rows = [(m.row, m.binary, short(m.value), short(m.smallest), self._by(m.because)) for m in group[:200]]
            is_uniform = len({m.smallest for m in group}) == 1
            found.append(Finding(text, ("row", "binary", "M", "can be", "by"), () if is_uniform else rows))
        if found and is_plain and any(m.moves_limit and m.grade == "loose" and m.is_plain for m in self._review.big_m):
            found.insert(0, Finding("(where a row has M * (1 - y), its right-hand side changes with the M)"))
        return found

    def unbounded(self) -> list[Finding]:
        found = []
        for group in sorted(self._graded("unbounded"), key=lambda own: -max(m.value for m in own)):
            sides = _grouped((need for m in group for need in m.needs), lambda need: need[1])
            needs = [f"{_BOUNDS[own[0][1]]} on {self._variables.listed(n for n, _ in own)}" for own in sides]
            found.append(Finding(self._opening(group) + (f" needs {' and '.join(needs)}" if needs else "")))
        return found

    def restricting(self) -> list[Finding]:
        groups = self._graded("restricts")
        return [Finding(f"{self._opening(g)} on {self._variables.listed(m.binary for m in g)}") for g in groups]

    def settled(self) -> list[Finding]:
        """What needs no change, or nothing is known of."""
        words = {
            "tight": "tight",
            "undecided": "undecided (neither a smaller M nor a solution that needs this one was found)",
        }
        rows = {grade: [m.row for m in self._review.big_m if m.grade == grade] for grade in words}
        return [
            Finding(f"{len(own):,} {words[grade]}: {self._rows.listed(own, 6)}") for grade, own in rows.items() if own
        ]

    def _spare(self, rows: Iterable[Spare]) -> list[Finding]:
        found = []
        for group in _grouped(rows, lambda own: (self._rows.of(own.row), own.is_duplicate)):
            because = [row for own in group for row in own.because]
            by = (
                "the other rows of a block" if not because and any(own.in_block for own in group) else self._by(because)
            )
            how = f"repeats {by}, or is weaker" if group[0].is_duplicate else f"follows from {by}"
            found.append(Finding(f"{self._subject([own.row for own in group])}: {how}"))
        return found

    def removable(self, is_useless: bool) -> list[Finding]:
        review = self._review
        kept = {constraint.name for constraint in review.fixed("tight").constraints}
        going = review.removable
        return self._spare(
            own
            for own in review.spare
            if (own.row not in kept if is_useless else own.row in kept and review.numbers[own.row] in going)
        )

    def binaries(self) -> list[Finding]:
        names, found = self._variables, []
        for group in _grouped(self._review.fixed_binaries.items(), lambda own: own[1]):
            found.append(Finding(f"always {group[0][1]}: {_some([name for name, _ in group])}"))
        for pairs in _grouped(self._review.paired_binaries, lambda own: (names.of(own[0]), names.of(own[1]), own[2])):
            own, other, same = pairs[0]
            more = f", and {counted(len(pairs) - 1, 'more pair')} like it" * (len(pairs) > 1)
            found.append(Finding(f"{own} = {other if same else f'1 - {other}'}{more}"))
        return found


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:6]) + f" and {len(names) - 6:,} more" * (len(names) > 6)


def findings(review: Review) -> list[tuple[str, list[Finding]]]:
    own = _Findings(review)
    missed = [Finding(f"{counted(len(review.not_analysed), 'row')}: {_some(review.not_analysed)}")]
    return (
        []
        if review.infeasible
        else [
            ("M that is too small for the spec", own.too_small()),
            ("M that can shrink", own.loose(True)),
            (
                "M that nothing bounds: right only if it is a real limit, or beyond any solution you want",
                own.unbounded(),
            ),
            ("Rows that still restrict while switched off: a real limit, or an M that is too small", own.restricting()),
            ("Other M", own.settled()),
            ("Other coefficients that --fix makes smaller, with the same solutions", own.loose(False)),
            ("Rows that can go", own.removable(True)),
            ("Rows that could go, but may tighten the LP relaxation (--goal small drops them)", own.removable(False)),
            ("Binaries with no choice of their own", own.binaries()),
            ("Not analysed", missed * bool(review.not_analysed)),
        ]
    )


def as_lines(found: Sequence[Finding]) -> list[str]:
    lines = []
    for finding in found[:_FAMILIES]:
        shown = finding.rows[:_EXAMPLES]
        examples = columns((row, binary, f"{old} to {new}", f"by {by}") for row, binary, old, new, by in shown)
        lines += [finding.text, *(f"  {line}" for line in examples), *["  ..."] * (len(finding.rows) > _EXAMPLES)]
    rest = len(found) - _FAMILIES
    return [*lines, *[f"and {rest:,} more: see --format html or json"] * (rest > 0)]


def as_sections(review: Review) -> list[Section]:
    def blocks(finding: Finding) -> list[Block]:
        return [finding.text, Table(finding.head, finding.rows)]

    return [(title, [block for own in found[:200] for block in blocks(own)]) for title, found in findings(review)]


def review_data(review: Review) -> Data:
    def entry(m: WholeM) -> Data:
        data: Data = {"row": m.row, "binary": m.binary, "value": str(m.value), "smallest": str(m.smallest)}
        data |= {"grade": m.grade, "because": m.because, "needs_bound": [name for name, _ in m.needs]}
        return data | {"because_is_partial": True} if m.is_cut_short else data

    pairs = review.paired_binaries
    return {
        "redundant_rows": [own.row for own in review.spare],
        "removable_rows": review.names(review.removable),
        "useless_rows": [own.row for own in review.spare if own.is_useless],
        "duplicate_rows": {own.row: own.because[0] for own in review.spare if own.is_duplicate and own.because},
        "infeasible": review.infeasible,
        "not_analysed": review.not_analysed,
        "coverage": coverage(review),
        "lp_bound": {"before": review.lp_before, "after": review.lp_after},
        "big_m": list(map(entry, review.big_m)),
        "fixed_binaries": review.fixed_binaries,
        "equal_binaries": [[own, other] for own, other, same in pairs if same],
        "opposite_binaries": [[own, other] for own, other, same in pairs if not same],
    }
