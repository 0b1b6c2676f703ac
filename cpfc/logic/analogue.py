"""Steps 1 and 2 as the paper writes them: named elementary sentences and the literal analogue, in sympy."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from cpfc.algebra.affine import Affine
from cpfc.algebra.display import reading_order, show_form, show_rows
from cpfc.algebra.formula import All, Formula, all_of, conjuncts
from cpfc.algebra.rows import Row, equation
from cpfc.language.cpf import Comparison, Condition
from cpfc.logic.theory import Theory

_MAX_SIZE = 600  # sentences in one statement; nobody reads more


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


def literal_analogue(theory: Theory) -> Analogue | None:
    """None if the spec is too large for it to be worth reading."""
    if sum(1 if isinstance(s.holds, Row) else s.holds.size for s in theory.statements) > _MAX_SIZE:
        return None
    namer = _Namer(theory)
    sympy, arguments = namer.sympy, []
    for statement in theory.statements:
        if not statement.arguments:
            arguments += [namer.formula(part) for part in conjuncts(statement.holds)]
        for argument in statement.arguments:
            rule = argument.rule
            premise = namer.condition(rule.premise) if rule else sympy.true
            single = rule is not None and len(argument.values) == 1
            for when, value in argument.values:
                where = sympy.And(premise, namer.formula(when))
                if not single and not sympy.satisfiable(where):
                    continue
                text = rule.conclusion if rule and single else f"{statement.defines} = {show_form(value)}"
                equals = all_of(equation(Affine.name(statement.defines or "") - value))
                conclusion = namer.symbol((statement.defines, value), text, equals, "conclusion")
                if where is sympy.true:
                    arguments.append(conclusion)
                elif rule and single and rule.claims_converse:
                    arguments.append(sympy.Equivalent(where, conclusion, evaluate=False))
                else:
                    arguments.append(sympy.Implies(where, conclusion, evaluate=False))
    return Analogue(tuple(namer.sentences.values()), tuple(arguments))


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
