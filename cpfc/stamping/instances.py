"""Sorts the statements of a graph into linear rows and *instances* of a few distinct rules.

`q[3] = min(n[3], 6)` and `q[4] = min(n[4], 8)` are both `y0 = min(v0, k0)`. The variables and the additive
constants are taken out, and what is left is the key of the rule. Each distinct rule becomes one template.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from math import lcm
from typing import Any, NamedTuple

from cpfc.algebra.affine import MINUS_ONE, UNIT, Affine, Number, plain
from cpfc.algebra.model import Objective, Type, Variable
from cpfc.errors import Place
from cpfc.language.cpf import (
    ALWAYS,
    Comparison,
    Condition,
    Connective,
    Cpf,
    Requirement,
    Rule,
    Site,
    Term,
    names_of,
    new_term,
)
from cpfc.language.operators.base import is_whole
from cpfc.language.ranges import EVERYTHING, term_span
from cpfc.logic.envelopes import Envelopes
from cpfc.progress import checkpoint

_INLINE = 8  # terms that stay within one instance; more become variables with instances of their own
_NAMED = 4  # variables of a form that get a slot each; a longer form is one slot
_VARIANTS = 24  # rules from one place in the text, after which coefficients are taken out too


class Instance(NamedTuple):
    """What fills a rule: a name or a form for each slot (the outputs first), its constants, and its own nodes."""

    slots: list[str | Affine]
    constants: list[Number]
    nodes: list[Any]  # the names of its terms, and its conditions


@dataclass
class Family:
    """The instances of one distinct rule. Its key lists its nodes, each after those that it mentions."""

    key: tuple[Any, ...]
    site: Site
    instances: list[Instance] = field(default_factory=list)


class Sorted:
    """`rows` are forms that are at most zero, or equal to it. `added` has each new variable's term."""

    def __init__(self, cpf: Cpf) -> None:
        self.cpf, self.terms = cpf, cpf.terms
        self.rows: list[tuple[Affine, bool, Place]] = []
        self.added: dict[str, str] = {}
        self.floating: set[str] = set()  # the envelopes that are a free threshold, or rest on one
        self.families: dict[Hashable, Family] = {}
        self.types: dict[str, Type] = {n: "binary" if v.is_binary else v.type for n, v in cpf.variables.items()}
        self.whole = {name for name, type in self.types.items() if type != "real"}
        for name, term in cpf.terms.items():
            if term.is_whole(self.whole):
                self.whole.add(name)
        self._variants, self._pending = Counter[Place](), list[str]()
        envelopes, conditions = Envelopes(cpf, self._envelope), list[tuple[Condition, Site]]()
        for part, requirement in ((part, r) for r in cpf.requirements for part in r.parts):
            if (forms := envelopes.requirement(part)) is None:
                conditions.append((part, requirement.site))
            self.rows += [(form, False, requirement.place) for form in forms or ()]
        self.objective: Objective | None = cpf.objective and envelopes.objective(cpf.objective)
        self.added.update(envelopes.terms)
        self._cut(self.objective.form.names if self.objective else ())
        groups = _sharing_premises(cpf)
        mentions = [[name for rules in group for rule in rules for name in rule.names] for group in groups]
        self._cut_shared([*mentions, *(condition.names for condition, _ in conditions)])
        for group, names in zip(groups, mentions, strict=True):
            self._define(group, names)
        for condition, site in conditions:
            self._require(condition, site)
        for name in self._pending:
            term = self.terms[name]
            own = _Abstraction(self, term.place, [] if stands_alone(term) else [name])
            if stands_alone(term):
                own.term(name)
                self._record(own, term.site, ())
            else:
                self._limit(term.names)
                self._record(own, term.site, (((own.condition(ALWAYS), own.form(Affine.name(name), name)),),))

    def _envelope(self, variable: Variable, term: Term, _: Sequence[Affine], forms: Sequence[Affine]) -> None:
        self.types[variable.name] = "real"
        if term.operator.is_free or any(name in self.floating for form in forms for name in form.names):
            self.floating.add(variable.name)
        self.rows += [(form, False, term.place) for form in forms]

    def _cut(self, names: Iterable[str]) -> list[str]:
        """Each term among the names becomes a variable, and so does what one mentions if it stands alone."""
        first, pending = len(self._pending), list(names)
        for name in pending:
            if (term := self.terms.get(name)) and name not in self.added:
                is_flag = name in self.whole and term_span(term, dict.fromkeys(term.names, EVERYTHING)) == (0, 1)
                self.added[name] = name
                self.types[name] = "binary" if is_flag else "integer" if name in self.whole else "real"
                self._pending.append(name)
                pending += term.names if stands_alone(term) else ()
        return self._pending[first:]

    def _cut_shared(self, statements: Sequence[Sequence[str]]) -> None:
        """A term that two statements mention gets its binaries once."""
        owners: dict[str, int] = {}
        queue = [*statements, *(self.terms[name].names for name in self._pending)]
        for number, names in enumerate(queue):
            pending = [name for name in names if name in self.terms]
            for name in pending:
                if name not in owners and name not in self.added and not stands_alone(self.terms[name]):
                    owners[name] = number
                    pending += [inner for inner in self.terms[name].names if inner in self.terms]
                elif owners.get(name) != number:
                    queue += [self.terms[new].names for new in self._cut([name]) if new not in owners]

    def _limit(self, names: Sequence[str]) -> bool:
        """Cut the terms among the names if they are too many with those inside them. True if none is left."""
        inline = [name for name in dict.fromkeys(names) if name in self.terms and name not in self.added]
        for name in inline:
            inline += [n for n in self.terms[name].names if n in self.terms and n not in self.added and n not in inline]
            if len(inline) > _INLINE:
                self._cut(names)
                return True
        return not inline

    def _define(self, group: Sequence[Sequence[Rule]], names: Sequence[str]) -> None:
        first = group[0][0]
        if self._limit(names) and len(group[0]) == 1 and first.premise is ALWAYS:
            terms = (*first.value.terms, (first.output, MINUS_ONE))  # those of a row need no order
            self.rows.append((Affine(terms, first.value.constant), True, first.place))
            return
        own = _Abstraction(self, first.place, [rules[0].output for rules in group])
        self._record(own, first.site, tuple([tuple(map(own.rule, rules)) for rules in group]))

    def _require(self, condition: Condition, site: Site) -> None:
        is_linear = self._limit(condition.names)
        if is_linear and isinstance(condition, Comparison) and condition.relation in ("<=", ">=", "="):
            form = -condition.difference if condition.relation == ">=" else condition.difference
            self.rows.append((form, condition.relation == "=", site.place))
        else:
            own = _Abstraction(self, site.place, ())
            self._record(own, site, (), own.condition(condition))

    def _record(self, own: _Abstraction, site: Site, rules: Hashable, requirement: int | None = None) -> None:
        checkpoint()
        types = tuple([self._type(slot) for slot in own.slots])
        key = (tuple(own.key), types, rules, requirement)
        if (family := self.families.get(key)) is None:
            family = self.families[key] = Family(key, site)
            self._variants[site.place] += 1
        family.instances.append(Instance(list(own.slots), own.constants, list(own.nodes)))

    def _type(self, slot: str | Affine) -> Type:
        return self.types[slot] if isinstance(slot, str) else "integer" if is_whole(slot, self.whole) else "real"


def stands_alone(term: Term) -> bool:
    """Whether the term is an instance by itself, of a template that has nothing else."""
    return term.apart or bool(term.operator.points)


def _sharing_premises(cpf: Cpf) -> list[list[Sequence[Rule]]]:
    """Outputs that the same premises decide share their binaries."""
    groups: dict[Hashable, list[Sequence[Rule]]] = {}
    for output, rules in cpf.rules.items():
        key = tuple([rule.premise for rule in rules]) if len(rules) > 1 else output
        groups.setdefault(key, []).append(rules)
    return [group[start : start + _NAMED] for group in groups.values() for start in range(0, len(group), _NAMED)]


class _Abstraction:
    """Takes the variables and constants out of one statement. In a form's key, `~n` is node n and `n` is slot n."""

    def __init__(self, graph: Sorted, place: Place, outputs: Sequence[str]) -> None:
        self._graph, self._opaque = graph, graph._variants[place] > _VARIANTS
        self.slots: dict[str | Affine, int] = {name: position for position, name in enumerate(outputs)}
        self.constants: list[Number] = []
        self.nodes: dict[str | Condition, int] = {}
        self.key: list[Hashable] = []

    def rule(self, rule: Rule) -> Hashable:
        return self.condition(rule.premise), self.form(rule.value)

    def form(self, form: Affine, defining: str = "") -> Hashable:
        graph, parts, linear = self._graph, [], []
        for name, c in form.terms:
            if self._opaque and abs(c) != 1:
                graph._cut([name])
            if name in graph.terms and (name not in graph.added or name == defining):
                parts.append((~self.term(name), *c.as_integer_ratio()))
            else:
                linear.append((name, c))
        if len(linear) > _NAMED or (self._opaque and any(abs(c) != 1 for _, c in linear)):
            # Scaled, a form in integers is an integer itself.
            scale = lcm(*(c.denominator for _, c in linear)) if all(n in graph.whole for n, _ in linear) else 1
            parts.append((self.slots.setdefault(Affine(tuple(linear)) * scale, len(self.slots)), 1, scale))
        else:
            parts += [(self.slots.setdefault(name, len(self.slots)), *c.as_integer_ratio()) for name, c in linear]
        self.constants.append(plain(form.constant))
        return tuple(parts), len(self.constants) - 1

    def term(self, name: str) -> int:
        if name not in self.nodes:
            term = self._graph.terms[name]
            self._add(
                name, (term.operator, tuple(map(self.form, term.values)), tuple(map(self.condition, term.conditions)))
            )
            if term.edge:
                self._add(term.edge, ("edge", (), (self.nodes[name],)))
        return self.nodes[name]

    def condition(self, condition: Condition) -> int:
        if condition not in self.nodes:
            if isinstance(condition, Comparison):
                self._add(condition, (condition.relation, (self.form(condition.difference),), ()))
            else:
                self._add(condition, (condition.operator, (), tuple(map(self.condition, condition.parts))))
        return self.nodes[condition]

    def _add(self, node: str | Condition, key: Hashable) -> None:
        self.nodes[node] = len(self.key)
        self.key.append(key)


def _independent(constants: Sequence[Sequence[Number]]) -> tuple[list[int], list[Affine]]:
    """The constants that vary freely between instances, and every constant as a form in those (`k0`, `k1`, ...).

    That keeps relations like `cap` and `2 * cap - 1`, on which continuity and shared rows depend.
    """
    distinct = list(dict.fromkeys(map(tuple, constants)))
    basis: list[tuple[int, list[Number], Affine]] = [(0, [1] * len(distinct), Affine.number(1))]
    free, forms = list[int](), []
    for position, values in enumerate(zip(*distinct, strict=True)):
        rest, form = list(values), Affine()
        for pivot, vector, meaning in basis:
            if ratio := plain(Fraction(rest[pivot], vector[pivot])):
                rest = [own - ratio * other for own, other in zip(rest, vector, strict=True)]
                form += meaning * ratio
        if any(rest):
            slot = Affine.name(f"k{len(free)}")
            basis.append((next(i for i, value in enumerate(rest) if value), rest, slot - form))
            free.append(position)
            form = slot
        forms.append(form)
    return free, forms


def rule_of(family: Family, cpf: Cpf) -> tuple[Cpf, list[int], list[Any]]:
    """The family's rule as a graph, the positions of the constants that it keeps as variables, and its nodes.

    Its variables are the slots `v0`, `v1`, ... and then those constants. Its terms are named after their nodes.
    """
    (keys, types, outputs, requirement), sample = family.key, family.instances[0]
    free, constants = _independent([instance.constants for instance in family.instances])
    whole = [all(instance.constants[position].denominator == 1 for instance in family.instances) for position in free]
    kinds: dict[str, Type] = {f"v{slot}": type for slot, type in enumerate(types)}
    kinds |= {f"k{n}": "integer" if flag else "real" for n, flag in enumerate(whole)}
    variables = [Variable(n, "input", type, *(UNIT if type == "binary" else ())) for n, type in kinds.items()]
    variables[: len(outputs)] = [replace(variable, role="output") for variable in variables[: len(outputs)]]

    def form(key: Any) -> Affine:
        terms = {f"v{at}" if at >= 0 else f"t{~at}": Fraction(top, bottom) for at, top, bottom in key[0]}
        return Affine.of(terms) + constants[int(key[1])]

    nodes, terms = list[Any](), {}
    for position, ((word, forms, inner), original) in enumerate(zip(keys, sample.nodes, strict=True)):
        values, parts = tuple(map(form, forms)), tuple(nodes[at] for at in inner)
        if isinstance(original, str):
            nodes.append(name := f"t{position}")
            terms[name] = new_term(name, word, values, parts, cpf.terms[original].site, cpf.terms[original].apart)
        elif word == "edge":
            nodes.append(terms[parts[0]].edge)
        elif isinstance(original, Comparison):
            nodes.append(replace(original, difference=values[0]))
        else:
            nodes.append(Connective(word, parts, original.depth, names_of(parts)) if parts else original)
    rules = {
        f"v{slot}": tuple(Rule(f"v{slot}", nodes[premise], form(value), False, family.site) for premise, value in own)
        for slot, own in enumerate(outputs)
    }
    requirements = () if requirement is None else (Requirement(nodes[requirement], family.site),)
    return Cpf(cpf.source, {v.name: v for v in variables}, terms, rules, requirements), free, nodes
