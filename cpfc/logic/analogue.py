"""Steps 1 and 2 as the paper writes them: named elementary sentences and the literal analogue, in sympy."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import prod
from typing import Any, Literal

from cpfc.algebra.affine import Affine
from cpfc.algebra.budget import Budget
from cpfc.algebra.display import reading_order, show_form, show_rows
from cpfc.algebra.formula import All, Formula, all_of, conjuncts, fixed, negate, some_of
from cpfc.algebra.rows import Row, equation
from cpfc.algebra.search import Search
from cpfc.errors import InternalError, UndecidedError
from cpfc.language.cpf import Comparison, Condition
from cpfc.logic.bands import Band
from cpfc.logic.cases import size
from cpfc.logic.graph import Graph, margins
from cpfc.logic.pieces import beyond
from cpfc.logic.theory import Statement, Theory

_STEPS = 20_000
_MAX_SIZE = 600  # sentences in one statement; nobody reads more
_MAX_CLAUSES = 200  # of a premise that is tested for a contradiction; a longer one is listed in any case


@dataclass(frozen=True)
class Sentence:
    name: str
    text: str
    kind: Literal["premise", "conclusion"]
    formula: Formula


@dataclass(frozen=True)
class Analogue:
    """Every argument must hold, and the premises on each output must cover its inputs."""

    sentences: tuple[Sentence, ...]
    arguments: tuple[Any, ...]  # sympy formulas
    covers: tuple[Any, ...]  # for each output, that one of its premises holds


class _Namer:
    def __init__(self, theory: Theory) -> None:
        import sympy

        self.sympy = sympy
        self.theory = theory
        self.order = reading_order(theory.variables.values())
        self.sentences: dict[object, Sentence] = {}

    def symbol(
        self, key: object, text: str, formula: Formula, kind: Literal["premise", "conclusion"] = "premise"
    ) -> Any:
        sentence = self.sentences.setdefault(key, Sentence(f"P{len(self.sentences) + 1}", text, kind, formula))
        return self.sympy.Symbol(sentence.name)

    def row(self, row: Row, text: str = "", formula: Formula | None = None) -> Any:
        opposite = row.negated(self.theory.integers)
        if opposite in self.sentences:
            return ~self.symbol(opposite, "", opposite)
        return self.symbol(row, text or show_rows([row], self.order)[0], formula or row)

    def formula(self, formula: Formula) -> Any:
        if isinstance(formula, Row):
            return self.row(formula)
        join = self.sympy.And if isinstance(formula, All) else self.sympy.Or
        return join(*map(self.formula, formula.parts))

    def condition(self, condition: Condition) -> Any:
        if not isinstance(condition, Comparison):
            join = {"and": self.sympy.And, "or": self.sympy.Or, "not": self.sympy.Not}[condition.operator]
            return join(*map(self.condition, condition.parts))
        truth = self.theory.truths[condition]
        if condition.relation in ("=", "!="):
            return self.symbol(condition, condition.text, truth)
        form = condition.difference * (1 if condition.relation[0] == "<" else -1)
        return self.row(Row.of(form, len(condition.relation) == 1).rounded(self.theory.integers), condition.text, truth)


def _clauses(formula: Any, holds: bool = True) -> int:
    """In the conjunctive normal form that sympy builds, which can be exponentially many."""
    kind = type(formula).__name__
    counts = [_clauses(part, holds != (kind == "Not")) for part in formula.args]
    return sum(counts) if kind == ("And" if holds else "Or") else prod(counts)


def _is_contradictory(premise: Any) -> bool:
    """By sympy's plain search, since the default one takes longer to load than a small spec takes to compile."""
    import sympy

    return _clauses(premise) <= _MAX_CLAUSES and not sympy.satisfiable(premise, algorithm="dpll")


def literal_analogue(theory: Theory, statements: Sequence[Statement] = ()) -> Analogue | None:
    """Of the whole spec, or of some statements. None if they are too large for it to be worth reading."""
    statements = statements or theory.statements
    if sum(size(statement.holds) for statement in statements) > _MAX_SIZE:
        return None
    namer = _Namer(theory)
    sympy, arguments, covers = namer.sympy, [], []
    for statement in statements:
        premises = []
        if not statement.arguments:
            arguments += [namer.formula(part) for part in conjuncts(statement.holds)]
        for argument in statement.arguments:
            rule = argument.rule
            premise = namer.condition(rule.premise) if rule else sympy.true
            single = rule is not None and len(argument.values) == 1
            for when, value in argument.values:
                where = sympy.And(premise, namer.formula(when))
                if not single and _is_contradictory(where):
                    continue
                premises.append(where)
                text = rule.text if rule and single else f"{statement.defines} = {show_form(value)}"
                equals = all_of(equation(Affine.name(statement.defines or "") - value))
                conclusion = namer.symbol((statement.defines, value), text, equals, "conclusion")
                if where is sympy.true:
                    arguments.append(conclusion)
                elif rule and single and rule.claims_converse:
                    arguments.append(sympy.Equivalent(where, conclusion, evaluate=False))
                else:
                    arguments.append(sympy.Implies(where, conclusion, evaluate=False))
        covers += [sympy.Or(*premises)] if statement.arguments else []
    return Analogue(tuple(namer.sentences.values()), tuple(arguments), tuple(covers))


def check_truth_table(theory: Theory, graph: Graph, bands: Sequence[Band], closed: bool) -> None:
    """Step 3 against Step 2: the regions are the truth values that make the analogue true and can occur."""
    import sympy

    part, analogue = graph.part, literal_analogue(theory, graph.part.statements)
    if analogue is None:
        return
    meanings = {sympy.Symbol(sentence.name): sentence.formula for sentence in analogue.sentences}
    conclusions = {sympy.Symbol(sentence.name) for sentence in analogue.sentences if sentence.kind == "conclusion"}
    # Where conclusions coincide a converse fails harmlessly, so only the forward direction is held to.
    forward = (
        sympy.Implies(*sorted(a.args, key=conclusions.__contains__)) if isinstance(a, sympy.Equivalent) else a
        for a in analogue.arguments
    )
    whole = sympy.And(*forward, *analogue.covers)

    def meaning(node: Any) -> Formula:
        if node.is_Symbol or isinstance(node, sympy.Not):
            return meanings[node] if node.is_Symbol else negate(meaning(node.args[0]), theory.integers)
        if isinstance(node, sympy.Implies):
            return some_of([negate(meaning(node.args[0]), theory.integers), meaning(node.args[1])])
        return (some_of if isinstance(node, sympy.Or) or node is sympy.false else all_of)(map(meaning, node.args))

    search, formula = Search(part.integers, Budget(_STEPS, "the truth table")), meaning(whole)
    with suppress(UndecidedError):
        for setting, pieces in graph.regions.items():
            at = part.at(setting)
            for piece in () if closed and graph.jumps else pieces:
                if search.find([negate(fixed(formula, at), part.integers)], piece.polyhedron):
                    raise InternalError("a row of the truth table makes the literal analogue false")
            moved = margins(part, bands, setting).items()
            outside = [some_of([strict.negated(), kept]) for strict, (kept, _) in moved]
            if search.find([fixed(formula, at), *outside, *beyond(pieces, part.integers)], part.domain(setting)):
                raise InternalError("the truth table lacks a row that makes the literal analogue true")


def show_logic(formula: Any, nested: bool = False) -> str:
    """A sympy formula in the words of the language."""
    kind = type(formula).__name__
    if kind == "Not":
        return f"not {show_logic(formula.args[0], True)}"
    if kind in ("Implies", "Equivalent"):
        sides = formula.args if kind == "Implies" else sorted(formula.args, key=lambda side: side.is_Symbol)
        return (" -> " if kind == "Implies" else " <-> ").join(map(show_logic, sides))
    if kind not in ("And", "Or"):
        return str(formula.name) if formula.is_Symbol else str(formula).lower()
    parts = sorted(formula.args, key=lambda part: sorted((len(s.name), s.name) for s in part.free_symbols))
    text = f" {kind.lower()} ".join(show_logic(part, True) for part in parts)
    return f"({text})" if nested else text


def show_settings(names: Sequence[str], settings: Iterable[Sequence[int]], nested: bool = False) -> str:
    """The simplest condition on binaries that holds at just these settings; empty if that is all of them."""
    listed = sorted({tuple(setting) for setting in settings})
    if len(listed) == 2 ** len(names):
        return ""
    import sympy

    formula = sympy.SOPform([sympy.Symbol(name) for name in names], [list(setting) for setting in listed])
    return show_logic(formula, nested and isinstance(formula, sympy.Or))
