"""Pictures of a function, its regions and a MIM around it. Beyond two dimensions they are slices."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import islice, product

from cpfc.algebra.affine import Affine
from cpfc.algebra.budget import Budget
from cpfc.algebra.display import show_form
from cpfc.algebra.formula import Formula, all_of
from cpfc.algebra.model import Model
from cpfc.algebra.numbers import power_of_ten, show_point
from cpfc.algebra.rows import Row, bound_rows, equation
from cpfc.algebra.search import Search
from cpfc.algebra.simplex import Polyhedron
from cpfc.errors import UndecidedError
from cpfc.language.propagation import plain_spans
from cpfc.language.ranges import as_interval
from cpfc.logic.pieces import Piece
from cpfc.logic.regions import regions
from cpfc.logic.theory import Theory
from cpfc.report.document import Figures
from cpfc.report.svg import COLOURS, Corner, Shape, Span, draw

_STEPS = 40_000
_MAX_SETTINGS, _MAX_OUTPUTS, _MAX_SHAPES, _MAX_ROWS = 8, 3, 130, 400
_MAX_VARIABLES = 60  # of more, a slice shows too little
_SHARES = [Fraction(n, 20) for n in (12, 7, 15, 9, 5, 17)]  # of a variable's range, at which it is held
_GREY, _AMBER = "#9aa5b8", "#e6b800"
Mark = tuple[Mapping[str, Fraction], str]


def outline(polyhedron: Polyhedron, names: tuple[str, str]) -> list[Corner]:
    """The corners of a bounded polyhedron's shadow on two axes, in order."""

    def furthest(a: Fraction | int, b: Fraction | int) -> Corner:
        point = polyhedron.maximize(Row.of(Affine.of({names[0]: a}) + Affine.of({names[1]: b})).terms).at.point
        return point.at(names[0]), point.at(names[1])

    def between(start: Corner, end: Corner) -> list[Corner]:
        a, b = end[1] - start[1], start[0] - end[0]
        corner = furthest(a, b) if start != end else start
        if a * (corner[0] - start[0]) + b * (corner[1] - start[1]) <= 0:
            return [start]
        return between(start, corner) + between(corner, end)

    ring = [furthest(*direction) for direction in ((1, 0), (0, 1), (-1, 0), (0, -1))]
    return list(dict.fromkeys(c for i, start in enumerate(ring) for c in between(start, ring[(i + 1) % 4])))


class _Artist:
    def __init__(self, theory: Theory, model: Model, marks: Sequence[Mark], cells: Sequence[Sequence[Row]]) -> None:
        self.theory, self.model, self.marks, self.cells = theory, model, marks, cells
        self.search = Search(theory.integers, Budget(_STEPS, "drawing"))
        self.formula: Formula = all_of([*(s.cases for s in theory.statements), *theory.bounds(theory.variables)])
        self.colours: dict[str, str] = {}
        self.ranges = plain_spans(theory.cpf)
        self.spans = {name: self._span(name) for name in theory.cpf.variables}
        self.spans[""] = (Fraction(-1), Fraction(1))

    def _span(self, name: str) -> Span:
        own = [
            self.theory.variables[name].interval,
            self.model.by_name[name].interval,
            as_interval(self.ranges[name]),
        ]
        ends = [next((interval[side] for interval in own if interval[side] is not None), None) for side in (0, 1)]
        known = [value for value in (*ends, *(point[name] for point, _ in self.marks)) if value is not None] or [
            Fraction(0)
        ]
        room = max(Fraction(10), *map(abs, known))
        low, high = min(known) - room * (ends[0] is None), max(known) + room * (ends[1] is None)
        return (low, high) if low < high else (low - 1, high + 1)

    def held(self, names: Sequence[str], shift: int) -> dict[str, Fraction]:
        """Round values, unlike each other so that no tie hides a region."""
        result = {}
        for position, name in enumerate(names):
            (low, high), variable = self.spans[name], self.theory.variables[name]
            unit = max(power_of_ten(high - low) / 100, Fraction(variable.is_integer))
            value = round((low + (high - low) * _SHARES[(position + shift) % len(_SHARES)]) / unit) * unit
            result[name] = value if variable.allows(value) else variable.lower or Fraction(0)
        return result

    def panel(
        self, axes: tuple[str, str], held: Mapping[str, Fraction], output: str, marks: Sequence[Mark]
    ) -> tuple[str, str]:
        window = [row for name, value in held.items() for row in equation(Affine.name(name) - value)]
        window += [row for name in axes for row in bound_rows(name, self.spans[name] if name else (Fraction(0),) * 2)]
        frame, shapes = Polyhedron.of(window), []
        layers = [([*self.model.rows, *self.model.bounds], _GREY, "LP relaxation")] * (
            len(self.model.rows) <= _MAX_ROWS
        )
        layers += [(list(rows), _AMBER, "the MIM") for rows in self.cells]
        for rows, colour, label in layers if axes[1] == output or not output else ():
            if not (polyhedron := frame.add(rows)).empty:
                shapes.append(Shape(outline(polyhedron, axes), colour, label, backdrop=True))
        for rows in islice(regions(self.formula, frame, self.search), _MAX_SHAPES):
            subjects = tuple(dict.fromkeys([*self.theory.variables, *self.theory.cpf.rules][::-1]))
            solved = Piece(tuple(map(Row.closed, rows)), Polyhedron(), subjects, frozenset()).solved
            label = f"{output} = {show_form(solved[output])}" if output in solved else "allowed"
            colour = self.colours.setdefault(label, COLOURS[len(self.colours) % len(COLOURS)])
            shapes.append(Shape(outline(frame.add(map(Row.closed, rows)), axes), colour, label))
        points = [((point[axes[0]], point.get(axes[1], Fraction(0))), label) for point, label in marks]
        caption = "; ".join(filter(None, ["regions" * bool(output and axes[1] != output), show_point(held)]))
        return draw(axes, (self.spans[axes[0]], self.spans[axes[1]]), shapes, points), caption

    def panels(self) -> Iterator[tuple[str, str]]:
        cpf = self.theory.cpf
        reals = [name for name in cpf.free if not cpf.variables[name].is_binary] or cpf.free[:1]
        flags = [name for name in cpf.free if name not in reals]
        outputs = list(cpf.rules)[-_MAX_OUTPUTS:]
        if not reals or len(cpf.variables) > _MAX_VARIABLES:
            return
        plane = (reals[0], reals[1] if len(reals) > 1 else "")
        views = [((reals[0], output), output) for output in outputs] or [(plane, "")]
        for point, label in self.marks:
            for axes, output in views:
                yield self.panel(axes, {n: point[n] for n in cpf.free if n not in axes}, output, [(point, label)])
        for bits in islice(product((Fraction(0), Fraction(1)), repeat=len(flags)), _MAX_SETTINGS):
            setting = dict(zip(flags, bits, strict=True))
            if outputs and plane[1]:
                yield self.panel(plane, setting | self.held(reals[2:], 0), outputs[0], [])
            for axes, output in views:
                others = [name for name in reals if name not in axes]
                for shift in range(2 if others and not flags and len(views) == 1 else 1):
                    yield self.panel(axes, setting | self.held(others, shift), output, [])


def figures(theory: Theory, model: Model, marks: Sequence[Mark] = (), cells: Sequence[Sequence[Row]] = ()) -> Figures:
    """`cells` are the MIM's own regions, to draw under the spec's. Panels beyond the budget are left out."""
    drawings = []
    with suppress(UndecidedError, OverflowError):
        for panel in _Artist(theory, model, marks, cells).panels():
            drawings.append(panel)
    return Figures(drawings)
