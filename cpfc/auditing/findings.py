"""Everything that the audit finds in one small block of rows."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

from cpfc.algebra.budget import Budget
from cpfc.algebra.glop import Glop
from cpfc.algebra.model import Constraint, Model
from cpfc.algebra.search import Search
from cpfc.algebra.simplex import Polyhedron
from cpfc.auditing import redundancy
from cpfc.auditing.big_m import BigM, enlarged, grades, tightened
from cpfc.auditing.sentence import Sentence, recover
from cpfc.auditing.valuation import Code, Table, determined, projected, spare_binaries, spare_combinations, valuation
from cpfc.auditing.verdict import Judgement, judge
from cpfc.errors import InternalError, UndecidedError
from cpfc.formats.names import for_language, renaming
from cpfc.logic.pieces import Piece

STEPS = 150_000
Exchanges = tuple[list[Constraint], list[Constraint]]  # rows that go, and equations that take the names of some
MAX_DESCRIBED = 64  # feasible combinations


@dataclass(frozen=True, eq=False)
class Meaning:
    """What the block says about the variables that matter outside it. Names are spelled as a spec would."""

    table: Table
    outputs: tuple[str, ...]
    hidden: tuple[str, ...]
    regions: dict[Code, Piece]
    duplicates: list[tuple[Code, Code]]
    redundant: list[Code]
    sentence: Sentence
    eliminable: tuple[str, ...]


class Findings:
    """`exposed` are the variables that matter outside the block. If the roles come from a spec, only those do."""

    def __init__(self, model: Model, exposed: Collection[str], has_roles: bool, budget: Budget) -> None:
        self.model, self._exposed, self._has_roles = model, exposed, has_roles
        self.search = search = Search(model.integers, budget)
        self.table = valuation(model, search)
        # In an infeasible block nearly every row is implied by the rest, which tells nobody anything.
        self.redundant = redundancy.redundant(model, search) if self.table.cells else []
        self.useless = [row for row in self.redundant if redundancy.is_useless(model, row)]
        ranked = sorted(self.redundant, key=lambda row: row in self.useless)
        going = redundancy.removable(model, ranked, search)
        self.removable = [row for row in self.redundant if row in going]
        budget.spend(len(self.table.cells) * len(model.constraints) * 3)
        self.best = tightened(self.table)
        self.big_m: list[BigM] = grades(model, self.best)
        added = sorted(self.table.binaries, key=lambda name: (name not in exposed, name), reverse=True)
        self.fixed_binaries, self.determined_binaries = spare_binaries(self.table, added)
        self.equations = self._equations()
        self.exchanges, self.linear_exchanges = self._exchanges(), self._linear_exchanges()

    def _equations(self) -> list[tuple[Constraint, list[Constraint]]]:
        model = self.model
        kept = replace(model, constraints=tuple(row for row in model.constraints if row not in self.removable))
        found = []
        for equation, rows in redundancy.hidden_equations(self.table, kept, self.search):
            alike = (row for row in self.removable if set(row.names) == set(equation.names))
            rows += [row for row in alike if redundancy.breach(model, [equation], [row], self.search) is None]
            found.append((equation, [row for row in model.constraints if row in rows]))
        return found

    def _exchanges(self) -> Exchanges:
        """The fewest rows. It is proved here that they, and the smaller M, keep the feasible set."""
        model, equations = self.model, [equation for equation, _ in self.equations]
        if not self.table.cells:
            return [], []
        gone = [*self.removable, *(row for _, rows in self.equations for row in rows)]
        search = Search(model.integers, self.search.budget, Glop().extend)
        rows = [*equations, *(row for row in model.constraints if row not in gone)]
        for kept, wanted in ((rows, model.constraints), (model.constraints, [*equations, *self.best.constraints])):
            if redundancy.breach(model, kept, wanted, search) is not None:
                raise InternalError("the fixed MIM is not equivalent to the original")
        return gone, equations

    def _linear_exchanges(self) -> Exchanges:
        """The equations that imply their rows in the LP relaxation too."""
        gone, equations = list[Constraint](), []
        for equation, rows in self.equations:
            relaxation = Polyhedron.of([*self.model.bounds, *equation.rows])
            if all(row.when is None and all(map(relaxation.implies, row.rows)) for row in rows):
                gone += rows
                equations.append(equation)
        return gone, equations

    def regrade(self, judgement: Judgement) -> None:
        """If larger M would bring back the points that are cut off, and admit nothing wrong, those M are too small."""
        theory = judgement.pairing.theory
        if not self.model.by_name.keys() >= theory.cpf.variables.keys():  # the fault is the objective's
            return
        with suppress(UndecidedError):
            search = Search(self.model.integers | theory.integers, Budget(STEPS, "grading M"))
            if (larger := enlarged(self.table, theory, search)) and larger != self.model:
                again = judge(theory, larger, judgement.bands)
                if not again.limit and not again.cuts and (judgement.admits or not again.admits):
                    self.big_m = grades(self.model, tightened(valuation(larger, search)))

    @cached_property
    def meaning(self) -> Meaning | None:
        """None if the block is infeasible, or too large to describe."""
        if not 0 < len(self.table.cells) <= MAX_DESCRIBED:
            return None
        names = renaming(self.model.by_name, for_language)
        exposed = {names.get(name, name) for name in self._exposed}
        search = Search(frozenset(names.get(n, n) for n in self.model.integers), Budget(STEPS, "the sentence"))
        with suppress(UndecidedError):
            table = valuation(self.model.renamed(names), search) if names else self.table
            if self._has_roles:
                outputs = [v.name for v in table.model.variables if v.role == "output"]
                return _meaning(table, exposed, outputs or _guess(table, exposed)[0], search)
            outputs, inner = _guess(table, exposed)
            reals = {name for name in table.others if name not in inner}
            meaning = _meaning(table, reals | exposed, outputs, search) if outputs else None
            if meaning and meaning.sentence.is_function:
                return meaning
            # The binaries are no mere selectors, so they belong in the sentence.
            return _meaning(table, {*reals, *table.binaries}, outputs, search)
        return None


def _guess(table: Table, exposed: Collection[str]) -> tuple[list[str], list[str]]:
    """Without a spec: the outputs, and the intermediate variables that only serve to compute them."""
    variables = table.model.by_name
    reals = [
        n
        for n in table.others
        if not variables[n].is_integer and (variables[n].lower is None or variables[n].lower != variables[n].upper)
    ]
    inner = [name for name in reals if name not in exposed and variables[name].upper is None]
    uses = {name: sum(name in row.names for row in table.model.constraints) for name in reals}
    found = determined(table, sorted(reals, key=lambda name: (name not in inner, -uses[name], name)))
    outputs = [name for name in found if name not in inner] or found[-1:]
    return outputs, [name for name in found if name not in outputs]


def _meaning(table: Table, wanted: Collection[str], outputs: list[str], search: Search) -> Meaning:
    variables = table.model.by_name
    # A general integer cannot be projected out, so it stays.
    visible = [n for n, v in variables.items() if n in wanted or (v.is_integer and not v.is_binary)] or list(variables)
    hidden = [name for name in variables if name not in visible]
    reals = [name for name in hidden if name in table.others]
    solved_for = [name for name in outputs if name in table.others and name in visible]
    regions = {code: projected(cell, table.model, reals, solved_for, search) for code, cell in table.cells.items()}
    shown = [column for column, name in enumerate(table.binaries) if name in visible]
    duplicates, redundant = spare_combinations(regions, shown, search)
    spare = {*redundant, *(code for code, _ in duplicates)}
    outputs = [name for name in outputs if name in visible]
    sentence = recover(table, {code: piece for code, piece in regions.items() if code not in spare}, visible, outputs)
    return Meaning(table, tuple(outputs), tuple(hidden), regions, duplicates, redundant, sentence, tuple(reals))
