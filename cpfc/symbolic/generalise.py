"""From numbers to symbols: each M as a formula in the parameters, then the range in which the rows are proved.

The formulas come from LP duals and are only a guess. The range is what makes them true: wherever a search
finds parameters at which the rows fail, a linear condition that shuts those out is added, until none is left.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import combinations, product

from cpfc.algebra.affine import ZERO, Affine
from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import Formula, all_of, branch_at, fixed, negate, some_of
from cpfc.algebra.glop import Glop
from cpfc.algebra.model import Constraint, Sense
from cpfc.algebra.projection import eliminate
from cpfc.algebra.rows import Point, Row, equation
from cpfc.algebra.search import Search
from cpfc.algebra.simplex import Polyhedron
from cpfc.compiler import Compilation
from cpfc.errors import InputError, UndecidedError
from cpfc.formulate.coding import Cell, Coding
from cpfc.formulate.patterns import most_of
from cpfc.logic.bands import INTEGER_TOLERANCE, MARGIN, Band, bands_of
from cpfc.logic.checks import disagreement
from cpfc.logic.regions import regions
from cpfc.symbolic.lifting import Ends, Lifted, lift

_STEPS = 200_000
_MAX_BINARIES = 7
_MAX_CONDITIONS = 40


@dataclass(frozen=True)
class SymbolicRow:
    """`plain + sum(switched[z] * z)` against zero. `plain` has the other variables, and both may have atoms."""

    name: str
    plain: Affine
    switched: Mapping[str, Affine]
    sense: Sense

    def at(self, code: Mapping[str, int]) -> Formula:
        form = Affine.sum([self.plain, *(m for name, m in self.switched.items() if code[name])])
        return all_of(Constraint("", form, self.sense).rows)


@dataclass(frozen=True)
class Symbolic:
    """`conditions` is None if the form is proved at the given values alone."""

    rows: tuple[SymbolicRow, ...]
    ends: Mapping[str, Ends]
    atoms: Mapping[str, Fraction]
    conditions: tuple[Row, ...] | None
    whole: tuple[str, ...] = ()
    frozen: tuple[str, ...] = ()
    factors: Mapping[Fraction, str] | None = None


def generalise(compilation: Compilation) -> Symbolic:
    model = compilation.model
    try:
        if sum(v.is_binary for v in model.variables) > _MAX_BINARIES or any(c.when for c in model.constraints):
            raise UndecidedError("too many combinations")
        return _Generaliser(compilation, lift(compilation.theory.cpf)).result()
    except (UndecidedError, InputError):
        rows = tuple(SymbolicRow(c.name, c.form, {}, c.sense) for c in model.constraints)
        return Symbolic(rows, {v.name: _numbers(v.lower, v.upper) for v in model.variables}, {}, None)


def _numbers(low: Fraction | None, high: Fraction | None) -> Ends:
    return None if low is None else Affine.number(low), None if high is None else Affine.number(high)


def _within(name: str, ends: Ends) -> list[Row]:
    return [Row.of((end - Affine.name(name)) * sign) for end, sign in zip(ends, (1, -1), strict=True) if end]


class _Generaliser:
    def __init__(self, compilation: Compilation, lifted: Lifted) -> None:
        self.compilation, self.lifted, self.theory = compilation, lifted, lifted.theory
        self.model, self.given = compilation.model, Point.of(lifted.atoms)
        if any(v.name not in self.theory.cpf.variables and not v.is_binary for v in self.model.variables) or len(
            self.theory.variables
        ) > len(self.theory.cpf.variables):
            raise UndecidedError("it has cut terms")
        self.binaries = [v.name for v in self.model.variables if v.is_binary]
        self.search = Search(self.theory.integers | self.model.integers, Budget(_STEPS, "the range"), Glop().extend)
        self.box = self.theory.bounds(self.theory.variables) + [
            r for n, e in lifted.ends.items() for r in _within(n, e)
        ]
        widths = {(b.comparison.text, b.side): b.epsilon for b in compilation.bands}
        self.bands = [
            b.widened(widths[key])
            for b in bands_of(self.theory, Fraction(1))
            if (key := (b.comparison.text, b.side)) in widths
        ]
        self.pins = {
            row: Affine.name(n) * row.terms[0][1]
            for n, v in lifted.atoms.items()
            for row in equation(Affine.name(n) - v)
        }
        self._regions = cache(self._regions_at)

    def _regions_at(self, coding: Coding, setting: tuple[int, ...]) -> list[Polyhedron]:
        """The spec's regions at the given values, closed, both with and without the bands."""
        at = coding.graph.part.at(setting)
        spec = all_of([*(s.cases for s in self.theory.statements), *self.box])
        formulas = [all_of([spec, *(band.outside(self.theory.integers) for band in self.bands)]), spec]
        pinned = Polyhedron.of(self.pins)
        found = (rows for formula in formulas for rows in regions(fixed(formula, at), pinned, self.search))
        return [pinned.add(map(Row.closed, rows)) for rows in found]

    def _most(self, form: Affine, coding: Coding, cell: Cell) -> Affine:
        """The maximum over the cell, as a formula in the atoms that is exact at their given values."""
        value = most_of(form, cell.piece.most) or ZERO
        if form.terms:
            terms = Row.of(form).terms
            scale = form.terms[0][1] / terms[0][1]
            for region in self._regions(coding, cell.setting):
                best = region.maximize(terms)
                if best.value == value / scale and cell.piece.contains(region.interior.point):
                    slope = (
                        Affine.sum(self.pins[row] * weight for row, weight in best.duals if row in self.pins) * scale
                    )
                    return slope + (value - slope.value(self.lifted.atoms))
        return Affine.number(value)

    def _row(self, constraint: Constraint, coding: Coding) -> SymbolicRow:
        """Solve `pattern(code) + maximum = 0` for the pattern's coefficients, in the cells where the row is tight."""
        sign = -1 if constraint.sense == ">=" else 1
        form = constraint.form * sign
        free = Affine(tuple(term for term in form.terms if term[0] not in coding.names))
        numbers = {"?": form.constant, **{f"?{name}": form[name] for name in coding.names if form[name]}}
        solved: dict[str, Affine] = {}

        def pattern(cell: Cell) -> Affine:
            on = [f"?{name}" for name, bit in zip(coding.names, cell.code, strict=True) if bit]
            return Affine.of({unknown: 1 for unknown in ("?", *on) if unknown in numbers})

        cells = sorted(coding.cells, key=lambda cell: -pattern(cell).value(numbers)) if free.terms else []
        tight = (cell for cell in cells if pattern(cell).value(numbers) + (most_of(free, cell.piece.most) or ZERO) == 0)
        # What they leave open follows the numbers: a constant that equals an M stays equal to it.
        alike = [
            Affine.of({"?": 1, name: 1}) for name, value in numbers.items() if name != "?" and value == -numbers["?"]
        ]
        for gap in [
            *(pattern(cell) + self._most(free, coding, cell) for cell in tight),
            *alike,
            *[Affine.name("?")] * (not numbers["?"]),
        ]:
            gap = gap.substitute(solved)
            if unknown := next((name for name in reversed(gap.names) if name in numbers), None):
                step = {unknown: gap.solve_for(unknown)}
                solved = {**{name: value.substitute(step) for name, value in solved.items()}, **step}
        rest = {name: Affine.number(value) for name, value in numbers.items() if name not in solved}
        forms = {name[1:]: value.substitute(rest) * sign for name, value in {**solved, **rest}.items()}
        return SymbolicRow(constraint.name, free * sign + forms.pop(""), forms, constraint.sense)

    def _ends(self, name: str) -> Ends:
        """Declared bounds as they were written, and derived ones like rows without a binary."""
        variable, declared = self.model.by_name[name], self.compilation.theory.variables.get(name)
        codings = [
            b.formulation.coding for b in self.compilation.blocks if name in b.formulation.coding.graph.part.defined
        ]
        ends = list(_numbers(*variable.interval))
        for side, (end, sense) in enumerate(zip(ends, (">=", "<="), strict=True)):
            if declared and declared.interval[side] == variable.interval[side] and name in self.lifted.ends:
                ends[side] = self.lifted.ends[name][side]
            elif end and codings and not variable.is_binary:
                bound = Constraint("", Affine.name(name) - end, "<=" if sense == "<=" else ">=")
                ends[side] = Affine.name(name) - self._row(bound, codings[0]).plain
                if not (ends[side] or end).terms and (not declared or declared.interval[side] is None):
                    # A bound that was rounded outward is tight nowhere, so go back to the exact one.
                    ends[side] = self._reach(name, 1 if side else -1, codings[0]) or end
        return ends[0], ends[1]

    def _reach(self, name: str, sign: int, coding: Coding) -> Affine | None:
        form = Affine.name(name) * sign
        most = self._most(form, coding, max(coding.cells, key=lambda cell: most_of(form, cell.piece.most) or ZERO))
        return most * sign if most.terms else None

    def _faults(self, rows: Sequence[SymbolicRow], ends: Mapping[str, Ends]) -> Iterator[list[Formula]]:
        theory, integers = self.theory, self.search.integers
        bounds = [row for name, own in ends.items() for row in _within(name, own)]
        codes = [dict(zip(self.binaries, bits, strict=True)) for bits in product((0, 1), repeat=len(self.binaries))]
        visible = [name for name in self.binaries if name in theory.variables]
        options = [
            all_of([*(r for n in visible for r in equation(Affine.name(n) - code[n])), *(row.at(code) for row in rows)])
            for code in codes
        ]
        bounds = [row for row in bounds if row.names <= theory.variables.keys()]
        mim = all_of([*bounds, some_of(options)])
        for statement in theory.statements:
            arguments = statement.arguments
            clashes = [disagreement(first, second, integers) for first, second in combinations(arguments, 2)]
            yield [some_of([all_of(a.premise.no for a in arguments), *clashes] if arguments else []), *self.box]
        right = all_of([*self.box, *(s.closure if self.compilation.thresholds else s.holds for s in theory.statements)])
        yield [mim, negate(right, integers)]
        outside = [band.outside(integers) for band in self.bands]
        yield [*(s.follows for s in theory.statements), *self.box, *outside, negate(mim, integers)]

    def _shutting_out(self, facts: Iterable[Formula], point: Point) -> Row:
        """A condition that the given values meet, and no point of this fault's branch does."""
        whole = Point({name: int(point.at(name)) for name in self.binaries})
        cell = [row.fix(whole) for fact in facts for row in branch_at(fact, point)]
        names = {name for row in cell for name in row.names} - self.lifted.atoms.keys()
        shadow = eliminate(cell, names, self.search.budget)
        apart = [row for row in shadow if not row.holds(self.given)]
        if not apart:
            raise UndecidedError("no linear condition separates the fault")
        # One that the given values meet with room to spare keeps the range open.
        return min(apart, key=lambda row: (row.slack(self.given) == 0, len(row.terms), row)).negated()

    def _verifiable(self, band: Band) -> Iterator[Row]:
        """Conditions under which `cpfc verify` allows this band by default."""
        for _, distance in band.distances:
            own = [(self._declared(n), c) for n, c in distance.terms if n not in self.lifted.atoms]
            if all(low and high for (low, high), _ in own):
                fixed_part = Affine(tuple(t for t in distance.terms if t[0] in self.lifted.atoms), distance.constant)
                reach = [Affine.sum((ends[(c > 0) == top] or Affine()) * c for ends, c in own) for top in (False, True)]
                yield Row.of((reach[0] - reach[1]) * (MARGIN * INTEGER_TOLERANCE) + band.epsilon / 10, strict=True)
                yield Row.of(-fixed_part - reach[1] + 2 * band.epsilon)

    def _declared(self, name: str) -> Ends:
        return self.lifted.ends.get(name) or _numbers(*self.theory.variables[name].interval)

    def result(self) -> Symbolic:
        blocks, lifted = self.compilation.blocks, self.lifted
        rows = tuple(self._row(c, block.formulation.coding) for block in blocks for c in block.constraints)
        ends = {name: self._ends(name) for name in self.model.by_name}
        conditions = [Row.of(low - high) for low, high in lifted.ends.values() if low and high]
        conditions += [row for band in self.bands for row in self._verifiable(band) if row.holds(self.given)]
        for facts in self._faults(rows, ends):
            while point := self.search.find([*facts, *conditions]):
                if len(conditions) > _MAX_CONDITIONS:
                    raise UndecidedError("too many conditions")
                conditions.append(self._shutting_out(facts, point))
        for row in sorted(conditions, key=lambda row: -len(row.terms)):
            rest = conditions.copy()
            rest.remove(row)
            conditions = rest if Polyhedron.of(rest).implies(row) else conditions
        whole = tuple(name for name in lifted.atoms if name in self.theory.integers)
        return Symbolic(rows, ends, lifted.atoms, tuple(conditions), whole, lifted.frozen, lifted.factors)
