"""A rule for `cpfc.add`: its names, which need no declarations, and its template for each way that they are typed."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

from cpfc.algebra.affine import UNIT, Affine, plain
from cpfc.algebra.model import Role, Type, Variable, element, linked, split_key
from cpfc.errors import InputError, Place
from cpfc.language.cpf import Array, Comparison, Cpf, Requirement, Site
from cpfc.language.data import flattened, parameters
from cpfc.language.evaluate import ruled
from cpfc.language.expressions import Local, NonlinearError
from cpfc.language.loops import Action
from cpfc.language.operators import OPERATORS
from cpfc.language.scope import Scope
from cpfc.language.splitting import in_parts
from cpfc.language.statements import Reader, assemble, parameter_names
from cpfc.language.syntax import KEYWORDS, Node, Source, descendants, kind, nodes, operators, parse, tokens, ungrouped
from cpfc.stamping.template import Template

# Both are by variable, so an array has an entry for each element.
Types = tuple[tuple[str, Type], ...]
Values = tuple[tuple[str, Fraction], ...]
Ranges = tuple[tuple[str, int, int], ...]
Dimension = tuple[str, int]  # an array, and a position in its indices
Key = Callable[[Node], str]
_ROLES: dict[str, Role] = {"input": "input", "output": "output"}


class _Collector(Scope):
    """Finds the elements that the rules name, of output arrays that are neither declared nor given."""

    growing: frozenset[str] = frozenset()

    def missing(self, node: Node, array: Array, index: tuple[int, ...], local: Local) -> Affine:
        if array.name in self.growing and len(index) == array.dimensions:
            return self.lift(Variable(element(array.name, index), "output"))
        return super().missing(node, array, index, local)

    def elements(self, dimensions: Mapping[str, int]) -> list[Variable]:
        self.growing = frozenset(dimensions)
        arrays = [self.array(*entry) for entry in dimensions.items()]
        self.program(self.blocks, self._naming)({})
        return [self.variables[own.elements[index].names[0]] for own in arrays for index in sorted(own.elements)]

    def _naming(self, statement: Node) -> Action:
        named = (node for node in descendants(statement) if kind(node) == "element")
        codes = [self.value(node) for node in named if tokens(node)[0] in self.growing]

        def run(local: Local) -> None:
            for code in codes:
                with suppress(InputError):  # if it matters, the reader will say so
                    code(local)

        return run


class Rule:
    """`roles` has the variables, declared or not. Undeclared names are outputs if a conclusion is about them."""

    def __init__(self, source: Source, overrides: Values = ()) -> None:
        self.source, self._overrides = source, dict(overrides)
        self._statements = statements = parse(source, "cpf")
        for goal in (statement for statement in statements if kind(statement) in ("minimize", "maximize")):
            raise source.error(goal, "a rule has no objective", "leave it out, and set it in your own model")
        self.parameters = parameter_names(statements)
        declared = {name: kind(s) for name, (_, s) in Scope(source, statements, {}).definitions.items()}
        self.roles: dict[str, Role] = {n: _ROLES[k] for n, k in declared.items() if k in _ROLES}
        self.declared = frozenset(self.roles)
        self.dimensions: dict[str, int] = {}  # of the names that are indexed
        self.aggregated: set[str] = set()  # as in `max(g)`
        own = {*declared, *KEYWORDS, "true", "false"}
        for node, key in (pair for statement in statements for pair in _keyed(statement)):
            if kind(node) in ("loop", "let"):
                own.add(tokens(node)[0])
            elif kind(node) in ("element", "declared") and nodes(node):
                self.dimensions[key(node)] = len(nodes(node))
            elif kind(node) == "call" and tokens(node)[0] in OPERATORS.keys() - declared.keys():
                self._note_arrays(node, key)
        self._pass_arrays_on(statements)
        self.dimensions |= self._depths()
        subjects = {name for statement in statements for name in _subjects(statement)}
        for name in (name for statement in statements for name in _mentioned(statement) if name not in own):
            self.roles.setdefault(name, "output" if name in subjects else "input")
        self._factors: dict[tuple[Types, tuple[str, ...]], frozenset[str]] = {}
        self._needy: dict[tuple[Types, tuple[str, ...]], bool] = {}

    def _note_arrays(self, call: Node, key: Key) -> None:
        takes, parts = OPERATORS[tokens(call)[0]].takes, nodes(call)
        for wanted, part in zip(takes, parts, strict=True) if len(takes) == len(parts) else ():
            if wanted != "number" and kind(part) == "name":
                self.aggregated |= {key(part)} - self.declared

    def _depths(self) -> dict[str, int]:
        """Of the parameters that are lists unless they are given."""
        scope, depths = self._scope(()), dict[str, int]()
        for name in self.parameters:
            with suppress(InputError):
                scope.lookup(scope.definitions[name][0])
                depths[name] = len(split_key(next(iter(flattened({name: scope.parameters[name]})), name))[1])
        return {name: depth for name, depth in depths.items() if depth}

    def _pass_arrays_on(self, statements: Sequence[Node]) -> None:
        """What a `def` takes as an array is one where it is called. No other single value can be aggregated."""
        functions = {tokens(s)[0]: _arguments(s) for s in statements if kind(s) == "def" and _arguments(s)}
        calls = [(node, key) for statement in statements for node, key in _keyed(statement) if kind(node) == "call"]
        for call, key in calls * (1 + len(functions)):
            name, parts = tokens(call)[0], nodes(call)
            for own, part in zip((f"{name} {own}" for own in functions.get(name, ())), parts, strict=False):
                if kind(part) == "name" and key(part) not in self.declared and own in self.aggregated:
                    self.aggregated.add(key(part))
                elif kind(part) == "name" and own in self.dimensions:
                    self.dimensions.setdefault(key(part), self.dimensions[own])
            if (
                name not in functions
                and name in ("min", "max", "sum")
                and [*map(kind, parts)] in (["sum"], ["product"], ["signed"])
            ):
                raise self.source.error(
                    call, f"this {name} has a single value", f"write {name}(2 * g[t] for t in A..B)"
                )

    def sizes(self, array: str) -> list[str]:
        """The names in the ranges of its declaration."""
        parts = (part for s in self._statements if kind(s) in ("input", "output") for part in nodes(s)[:-1])
        return [name for part in parts if tokens(part)[0] == array for name in _mentioned(part)]

    def role(self, variable: str) -> Role:
        return self.roles.get(split_key(variable)[0], "input")

    def _given(self, values: Values) -> dict[str, Any]:
        stems = {split_key(name)[0] for name, _ in values}
        kept = {name: value for name, value in self._overrides.items() if split_key(name)[0] not in stems}
        tables: dict[str, dict[tuple[int, ...], Any]] = {}  # these keep their keys, which need not start at 0
        for name, value in values:
            stem, index = split_key(name)
            if index and stem not in self.parameters and stem not in self.declared:
                tables.setdefault(stem, {})[index] = plain(value)
        given = parameters(kept | dict(values), {*self.parameters, *self.roles} - tables.keys())
        return given | {n: Array(n, Place(self.source.file), own, len(next(iter(own)))) for n, own in tables.items()}

    def _scope(self, values: Values, lifted: Iterable[Variable] = ()) -> Scope:
        return Scope(self.source, self._statements, self._given(values), lifted)

    @lru_cache(maxsize=256)  # noqa: B019  (rules are cached for good too)
    def declarations(self, values: Values) -> Scope:
        scope = self._scope(values)
        for name in sorted(self.declared):
            scope.lookup(scope.definitions[name][0])
        return scope

    def cpf(self, types: Types, values: Values, ranges: Ranges = (), numbers: frozenset[str] = frozenset()) -> Cpf:
        """`types` covers what is given and left a variable. Requirements hold a given output to its declaration."""
        declared, given = self.declarations(values).variables, dict(types)
        stems, lifted, limits = {split_key(name)[0] for name in given}, [], []
        known = {name: (Fraction(low), Fraction(high)) for name, low, high in ranges}
        for name in [*given, *(name for name in declared if name not in given)]:
            own = declared.get(name) or Variable(name, self.role(name))
            type = given.get(name) or ("binary" if own.is_binary else own.type)
            is_known = own.role == "input" or (own.is_integer and name not in given)  # a factor needs its bounds
            low, high = UNIT if type == "binary" else own.interval if is_known else (None, None)
            low, high = known.get(name, (low, high))
            lifted.append(Variable(name, own.role, type, low, high))
            for relation, end, kept in ((">=", own.lower, low), ("<=", own.upper, high)) if name in given else ():
                if end is not None and end != kept and own.role == "output":
                    site = Site(Place(self.source.file), str, name)
                    limits.append(Requirement(Comparison(Affine.name(name) - end, relation, site), site))
        created = [n for n, role in self.roles.items() if role == "output" and n not in stems | self.declared]
        lifted += [Variable(name, "output") for name in created if name not in self.dimensions]
        arrays = {name: self.dimensions[name] for name in created if name in self.dimensions}
        cpf = self._assembled(values, lifted, arrays, numbers)
        return replace(ruled(cpf, given), requirements=(*cpf.requirements, *limits))

    def _assembled(
        self, values: Values, lifted: Sequence[Variable], arrays: Mapping[str, int], numbers: frozenset[str]
    ) -> Cpf:
        """The `arrays` get the elements that equations are about. A first reading tells those from the rest."""

        def scope_with(elements: Sequence[Variable]) -> Scope:
            scope = self._scope(values, [*lifted, *elements])
            scope.numbers = numbers
            for name, dimensions in arrays.items():
                scope.array(name, dimensions)
            return scope

        if not arrays:
            return assemble(scope_with(()), {})
        named = _Collector(self.source, self._statements, self._given(values), lifted).elements(arrays)
        reader = Reader(first := scope_with(named))
        first.program(first.blocks, reader.rule)({})
        concluded = reader.concluded()
        return assemble(scope_with([variable for variable in named if variable.name in concluded]), {})

    @cached_property
    def alike(self) -> dict[Dimension, int]:
        """A number for each dimension of an array. Those that one loop variable indexes in a statement share theirs."""
        every = [node for statement in self._statements for node in descendants(statement)]
        counters = {str(tokens(node)[0]) for node in every if kind(node) == "loop"}
        uses: dict[Dimension, set[str]] = {}
        for number, statement in enumerate(self._statements):
            for node in (node for node in descendants(statement) if kind(node) == "element"):
                for position, index in enumerate(nodes(node)):
                    own = {f"{number} {name}" for name in _mentioned(index) if name in counters}
                    uses.setdefault((str(tokens(node)[0]), position), set()).update(own if len(own) == 1 else ())
        dimensions = list(uses)
        return {dimensions[at]: number for number, group in enumerate(linked(uses.values())) for at in group}

    @lru_cache(maxsize=1024)  # noqa: B019
    def template(self, types: Types, values: Values, ranges: Ranges, constants: frozenset[str]) -> Template:
        """Of the `constants`, a condition still moves, as a binary."""
        numbers = frozenset(name for name in constants if split_key(name)[0] not in self.declared)
        flags = {name for name, type in types if type == "binary"}
        return Template(in_parts(self.cpf(types, values, ranges, numbers)), constants - flags)

    def needs_ranges(self, types: Types, samples: Values, ranges: Ranges = ()) -> bool:
        """Whether a factor lacks the bounds that decide the number of its digits, even with these."""
        if (key := (types, tuple(name for name, _, _ in ranges))) not in self._needy:
            self._needy[key] = False
            try:
                self._parts(types, dict(samples), ranges)
            except InputError as error:
                self._needy[key] = isinstance(error, NonlinearError)
        return self._needy[key]

    def _parts(self, types: Types, fixed: Mapping[str, Fraction], ranges: Ranges) -> int:
        cpf = self.cpf(tuple(entry for entry in types if entry[0] not in fixed), tuple(fixed.items()), ranges)
        return sum(term.apart for term in cpf.terms.values())

    def _behind_declarations(self) -> set[str]:
        """What they mention, also by way of a `let` or a `def`."""
        named = {str(tokens(s)[0]): s for s in self._statements if kind(s) in ("let", "def")}
        pending, found = [s for s in self._statements if kind(s) in ("input", "output", "param")], set[str]()
        for statement in pending:
            calls = (str(tokens(node)[0]) for node in descendants(statement) if kind(node) in ("call", "aggregate"))
            new = {*_mentioned(statement), *calls} - found
            found |= new
            pending += [named[name] for name in new if name in named]
        return found

    def factors(self, types: Types, samples: Values, ranges: Ranges) -> frozenset[str]:
        """The constants that must be known to compile the rule, such as a factor. The others only shift rows."""
        key = (types, tuple(name for name, _ in samples))
        if key not in self._factors:
            fixed: Mapping[str, Fraction] = dict(samples)
            in_declarations = self._behind_declarations()
            for stem in dict.fromkeys(own for name in fixed if (own := split_key(name)[0]) not in in_declarations):
                trial = {name: value for name, value in fixed.items() if split_key(name)[0] != stem}
                try:
                    # A constant that would be rounded, or multiplied digit by digit, is better known.
                    if not (parts := self._parts(types, trial, ranges)) or parts <= self._parts(types, fixed, ranges):
                        fixed = trial
                except InputError:
                    continue
            self._factors[key] = frozenset(fixed)
        return self._factors[key]


@lru_cache(maxsize=256)
def rule_of(file: str, text: str, overrides: Values = ()) -> Rule:
    return Rule(Source(file, text), overrides)


def _arguments(statement: Node) -> list[str]:
    return [str(token) for part in nodes(statement)[:-1] for token in tokens(part)] if kind(statement) == "def" else []


def _keyed(statement: Node) -> Iterable[tuple[Node, Key]]:
    """Its nodes, with what tells an argument of a `def` from another name that is spelled alike."""
    local = _arguments(statement)

    def key(node: Node) -> str:
        return f"{tokens(statement)[0]} {name}" if (name := str(tokens(node)[0])) in local else name

    return ((node, key) for node in descendants(statement))


def _mentioned(statement: Node) -> Iterable[str]:
    local = _arguments(statement)
    found = (str(tokens(node)[0]) for node in descendants(statement) if kind(node) in ("name", "element"))
    return (name for name in found if name not in local)


def _subjects(statement: Node) -> Iterable[str]:
    if kind(statement) not in ("rule", "otherwise", "branching"):
        return
    body = statement if kind(statement) == "branching" else nodes(statement)[0]
    pending = [nodes(body)[1] if kind(body) == "implication" else body]
    while pending:
        node = ungrouped(pending.pop())
        if kind(node) in ("conjunction", "inversion"):
            pending += nodes(node)
        elif kind(node) == "branching":
            pending += [*nodes(node)[1::2], nodes(node)[-1]]
        elif kind(node) in ("name", "element"):
            yield str(tokens(node)[0])
        elif kind(node) == "comparison" and set(operators(node)) == {"="}:
            sides = nodes(node)[:-1]
            elements = (part for side in sides for part in descendants(side) if kind(part) == "element")
            indices = {name for part in elements for index in nodes(part) for name in _mentioned(index)}
            yield from (name for side in sides for name in _mentioned(side) if name not in indices)
