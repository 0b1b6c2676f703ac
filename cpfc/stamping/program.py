"""A whole graph as one mixed-integer program in arrays: bounds, then the instances of each rule, stamped out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from math import inf

import numpy as np

from cpfc.algebra.affine import Affine, Number
from cpfc.algebra.linear import Columns, Linear, Rows, objects
from cpfc.algebra.model import Objective
from cpfc.errors import CpfcError, FindingError, InputError, Place
from cpfc.language.cpf import Comparison, Cpf, Domain, Site, reach
from cpfc.language.evaluate import ruled
from cpfc.language.operators.base import Span
from cpfc.language.propagation import written_bounds
from cpfc.language.ranges import EVERYTHING, Spans, span_of
from cpfc.language.splitting import in_parts
from cpfc.logic.checks import check
from cpfc.logic.narrowing import Clearance, finally_cleared, is_short, look_closer
from cpfc.logic.swallowing import Findings
from cpfc.logic.theory import Theory, theory_of
from cpfc.logic.widths import Width, Widths
from cpfc.memory import collector_paused
from cpfc.progress import progress
from cpfc.stamping.instances import Sorted, rule_of
from cpfc.stamping.rows import InstanceError, rows_of
from cpfc.stamping.stamp import Stamped, stamp_exactly
from cpfc.stamping.template import CurveStage, Template

Placed = tuple[str, int, Sequence[Number]]  # a curve's term, the column of its first weight, and its breakpoints


@dataclass(frozen=True)
class Stamp:
    """The instances of one rule within a program. `slots` has what the first of them puts for the template's names."""

    template: Template
    site: Site
    slots: Sequence[Affine]
    found: Stamped
    rows: range


@dataclass(frozen=True)
class Program:
    """All its numbers are exact. Its columns are the `names`, and then the added binaries and weights."""

    cpf: Cpf
    names: Sequence[str]  # the spec's variables, then those of `terms`
    terms: dict[str, str]  # for each added variable, the term that it stands for
    columns: Columns
    rows: Rows
    objective: Objective | None
    stamps: Sequence[Stamp]
    places: Sequence[Place]  # of the linear rows, which come first
    closed: bool
    edges: Mapping[tuple[Comparison, int], Width]  # the open sides at which it can jump
    spans: Spans
    curves: Sequence[Placed]
    clearance: Clearance

    @property
    def epsilon(self) -> Fraction | None:
        return Fraction(max((stamp.found.epsilon.max() for stamp in self.stamps), default=0)) or None

    @property
    def binaries(self) -> int:
        added, columns = slice(len(self.cpf.variables), None), self.columns
        return int((columns.integer[added] & (columns.lower[added] >= 0) & (columns.upper[added] <= 1)).sum())

    def place(self, row: int) -> Place:
        return self.places[row] if row < len(self.places) else next(s.site.place for s in self.stamps if row in s.rows)


@collector_paused()
def program_of(cpf: Cpf, closed: bool, epsilon: Fraction | None, is_hurried: bool = False) -> Program:
    """`solve` is hurried by a time limit, which a long search for swallowed branches would use up."""
    progress("propagating bounds")
    stamper = _Stamper(cpf := in_parts(ruled(cpf)), closed, epsilon)
    found = stamper.stamp_all()
    if any(stamped.epsilon.any() for stamped in found):
        progress("checking that no band swallows a branch")
        found = stamper.stamp_all() if stamper.narrow_bands(found, is_short(cpf) and not is_hurried) else found
    stamper.check(found)
    progress("writing rows")
    return stamper.program(found)


@collector_paused()
def settled(program: Program) -> Program:
    """After the patient search of the whole spec, if its verdict needs one. That takes far longer than the rows did."""
    if program.clearance.is_clear or program.clearance.is_final:
        return program
    progress("checking in the whole model that no band swallows a branch")
    cpf, bands = program.cpf, {key: width.epsilon for key, width in program.edges.items() if width.loses}
    return replace(program, clearance=finally_cleared(cpf, lambda: theory_of(cpf, program.terms), bands))


class _Stamper:
    def __init__(self, cpf: Cpf, closed: bool, epsilon: Fraction | None) -> None:
        self.cpf, self.closed, self.sorted = cpf, closed, Sorted(cpf)
        self.spans, self.empty = written_bounds(cpf)
        self.spans.update({name: self.spans[term] for name, term in self.sorted.added.items()})
        # No M needs these bounds, and a proof of them would have to go through every order of the elements.
        self.spans.update(dict.fromkeys(self.sorted.floating, EVERYTHING))
        self.widths, self.clearance = Widths(cpf, epsilon), Clearance(Findings())
        self.families, self.rules = list(self.sorted.families.values()), []
        for number, family in enumerate(self.families, 1):
            progress(f"proving rule {number} of {len(self.families)}")
            rule, free, nodes = rule_of(family, cpf)
            template = Template(rule, (f"k{n}" for n in range(len(free))), keeps_premises=closed)
            self.rules.append((template, free, {node: position for position, node in enumerate(nodes)}))

        self.terms = dict(self.sorted.added)
        for number, (template, _, _) in enumerate(self.rules):
            cut = self._slots(number)[len(template.cpf.variables) :]
            self.terms.update({str(name): str(name) for own in cut for name in own})

    @cached_property
    def theory(self) -> Theory:
        return theory_of(self.cpf, self.terms)

    def _slots(self, number: int) -> list[list[str | Affine]]:
        """For each name of the template, what each instance puts for it. Constants are not listed."""
        (template, free, nodes), instances = self.rules[number], self.families[number].instances
        slots = [list(own) for own in zip(*(instance.slots for instance in instances), strict=True)]
        cut = template.names[len(template.cpf.variables) :]
        return [*slots, *[[]] * len(free), *([instance.nodes[nodes[name]] for instance in instances] for name in cut)]

    def stamp_all(self) -> list[Stamped]:
        return [self._stamp(number) for number in range(len(self.families))]

    def narrow_bands(self, found: Sequence[Stamped], is_patient: bool) -> bool:
        """True if a width has changed. One that the user gave stays, with a warning."""
        jumps = (key for key, _ in self._jumps(found))
        is_changed, self.clearance = look_closer(lambda: self.theory, self.widths, jumps, is_patient)
        return is_changed

    def _stamp(self, number: int) -> Stamped:
        (template, free, _), family, spans = self.rules[number], self.families[number], self.spans
        ends: list[list[Span]] = [
            [spans[slot] if isinstance(slot, str) else span_of(slot, spans) for slot in own]
            for own in self._slots(number)
        ]
        for slot, position in enumerate(free, len(family.instances[0].slots)):
            ends[slot] = [(instance.constants[position],) * 2 for instance in family.instances]

        try:
            boxes = list(zip(*ends, strict=True)) or [()] * len(family.instances)
            return stamp_exactly(template, boxes, (), lambda *at: self._edge(number, *at)[1], self.closed)
        except InstanceError as error:
            raise self._explained(number, error) from None

    def _edge(self, number: int, instance: int, own: Comparison, side: int) -> tuple[tuple[Comparison, int], Width]:
        """A template's comparison as it is in one instance, with its band."""
        key = (self.families[number].instances[instance].nodes[self.rules[number][2][own]], side)
        return key, self.widths.of(*key)

    def _outputs(self, number: int, instances: Sequence[int]) -> set[str]:
        count, family = len(self.rules[number][0].cpf.rules), self.families[number]
        return {str(slot) for instance in instances for slot in family.instances[instance].slots[:count]}

    def check(self, found: Sequence[Stamped]) -> None:
        """The exact check for gaps and conflicts, on the instances that their boxes alone could not clear."""
        suspects = (self._outputs(number, np.flatnonzero(own.suspects).tolist()) for number, own in enumerate(found))
        if (outputs := set().union(*suspects)) or not all(map(self._surely, self.cpf.domains)):
            check(self.theory, outputs)
        self._check_bounds()

    def _check_bounds(self) -> None:
        if self.empty in self.cpf.variables:
            cause = f"no inputs give {self.empty} a value that its rules, bounds and requirements allow"
            raise FindingError("infeasible", cause, self.cpf.declared_at(self.empty or ""), _LOOSEN)

    def _surely(self, domain: Domain) -> bool:
        condition = domain.condition
        return (
            not domain.fault and isinstance(condition, Comparison) and span_of(condition.difference, self.spans)[1] <= 0
        )

    def _explained(self, number: int, error: InstanceError) -> CpfcError:
        cpf, family, outputs = self.cpf, self.families[number], self._outputs(number, [error.instance])
        if not error.name:
            check(self.theory, outputs)
            what = f"give {min(outputs)} a value within its bounds" if outputs else "meet this requirement"
            return FindingError("infeasible", f"no inputs {what}", family.site.place, _LOOSEN)
        self._check_bounds()
        slot = self._slots(number)[self.rules[number][0].index[error.name]][error.instance]
        name, names = "", [slot] if isinstance(slot, str) else list(slot.names)
        # Follow the missing bound back to where it starts.
        while wide := [n for n in reach(names, cpf.terms) if n in cpf.variables and inf in map(abs, self.spans[n])]:
            name, names = wide[0], [n for rule in cpf.rules.get(wide[0], ()) for n in rule.value.names]
        side = "upper" if not name or self.spans[name][1] == inf else "lower"
        line = family.site.place.line
        cause = f"'{name or family.site.text}' has no {side} bound, so no M is large enough for line {line}"
        return InputError(cause, cpf.declared_at(name), "declare it with bounds, as in 'in [LOW, HIGH]'")

    def program(self, found: Sequence[Stamped]) -> Program:
        graph, slots = self.sorted, [self._slots(number) for number in range(len(found))]
        names = [*self.cpf.variables, *self.terms]
        index, whole = {name: column for column, name in enumerate(names)}, [name in graph.whole for name in names]
        forms = Linear.of_forms((form for form, _, _ in graph.rows), index)
        rows = [Rows(forms, np.array([equal for _, equal, _ in graph.rows], bool), np.zeros(len(forms), bool))]
        stamps, curves, width, height = [], list[Placed](), len(names), len(forms)
        for (template, free, _), family, own, stamped in zip(self.rules, self.families, slots, found, strict=True):
            filled = [_linear(column, index, len(family.instances)) for column in own]
            rows.append(rows_of(stamped.batches, filled, stamped.added, width))
            whole += stamped.is_binary.tolist()
            curves += _curves(template, own, stamped, width)
            constants = iter(family.instances[0].constants[position] for position in free)
            first = [_form(column[0]) if column else Affine.number(next(constants)) for column in own]
            lines = range(height, height := height + len(rows[-1]))
            stamps.append(Stamp(template, family.site, first, replace(stamped, batches=[]), lines))
            width += int(stamped.added.sum())
        added = width - len(names)
        lower, upper = (objects([self.spans[name][side] for name in names] + [side] * added) for side in (0, 1))
        columns = Columns(lower, upper, np.array(whole))
        everything, places = Rows.stacked([own for own in rows if len(own)] or rows[:1]), [row[2] for row in graph.rows]
        rest = (graph.objective, stamps, places, self.closed, dict(self._jumps(found)), self.spans, curves)
        return Program(self.cpf, names, self.terms, columns, everything, *rest, self.clearance)

    def _jumps(self, found: Sequence[Stamped]) -> Iterator[tuple[tuple[Comparison, int], Width]]:
        for number, stamped in enumerate(found):
            for edge, flags in stamped.jumps.items():
                for instance in np.flatnonzero(flags & (not edge.is_whole)).tolist():
                    yield self._edge(number, instance, edge.comparison, edge.side)


_LOOSEN = "loosen the bounds or the 'require' lines"


def _curves(
    template: Template, slots: Sequence[Sequence[str | Affine]], found: Stamped, first: int
) -> Iterator[Placed]:
    """A curve is the only stage of its template."""
    for stage in (stage for stage in template.stages if isinstance(stage, CurveStage)):
        ends = (first + np.cumsum(found.added)).tolist()
        for name, end, (start, count) in zip(slots[-1], ends, found.corners[:, 0].T.tolist(), strict=True):
            yield str(name), end - count, [x for x, _ in stage.curve.points[start : start + count]]


def _form(slot: str | Affine) -> Affine:
    return Affine.name(slot) if isinstance(slot, str) else slot


def _linear(slots: Sequence[str | Affine], index: dict[str, int], count: int) -> Linear:
    if slots and all(isinstance(slot, str) for slot in slots):
        return Linear.of_columns(np.array([index[str(slot)] for slot in slots]), object)
    return Linear.of_forms(map(_form, slots or [Affine()] * count), index)
