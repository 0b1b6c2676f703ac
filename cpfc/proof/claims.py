"""What has to be refuted for a MIM to be equivalent to a spec. The verifier and the checker both start here."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from cpfc.algebra.affine import Affine
from cpfc.algebra.formula import FALSE, All, Formula, all_of, map_rows, names_in, negate, rounded
from cpfc.algebra.model import Model, fresh
from cpfc.algebra.rows import Point, Row
from cpfc.errors import InputError
from cpfc.logic.bands import Band
from cpfc.logic.theory import Statement, Theory
from cpfc.proof.blocks import Block, blocks_of

if TYPE_CHECKING:
    from cpfc.proof.choices import Choice


@dataclass(frozen=True)
class Claim:
    """No point satisfies `denial` and the facts known so far, at which the `integers` are whole.

    With `hidden` variables, the point must also be one where no values of them satisfy `rows`.
    Once the claim is proved, `gives` joins the facts. The hidden variables in it then stand for such values.
    """

    about: str
    denial: tuple[Formula, ...]
    integers: frozenset[str]
    gives: tuple[Formula, ...] = ()
    hidden: tuple[str, ...] = ()
    rows: tuple[Formula, ...] = ()

    @cached_property
    def names(self) -> frozenset[str]:
        return names_in((*self.denial, *self.rows)).difference(self.hidden)

    @property
    def is_layer(self) -> bool:
        """Whether later claims build on its hidden variables."""
        return bool(self.hidden and self.gives)

    def failure(self, values: Mapping[str, Affine]) -> Formula:
        """Where these values of the hidden variables break a row."""
        numbers = Point.of({name: value.constant for name, value in values.items() if not value.terms})  # far quicker
        return map_rows(All(self.rows), lambda r: r.fix(numbers).substitute(values).negated(self.integers), swap=True)


@dataclass(frozen=True)
class Pairing:
    """A spec and a MIM that has all its variables. An added variable named like a cut term is taken to be it.

    `lemmas` are bounds on the spec's variables. They are claims like any other, and shorten the proofs after them.
    `layers` stand in for some long blocks. `aliases` has the own names of the MIM's renamed variables.
    """

    theory: Theory
    model: Model
    lemmas: Mapping[str, Sequence[Row]] = field(default_factory=dict)
    layers: Mapping[Block, Sequence[Block]] = field(default_factory=dict)
    aliases: Mapping[str, str] = field(default_factory=dict)
    choices: dict[tuple[Formula, ...], Choice | None] = field(default_factory=dict, compare=False)  # a cache

    def __post_init__(self) -> None:
        for name in self.theory.cpf.variables:
            if name not in self.model.by_name:
                raise InputError(f"the MIM has no variable '{name}'")

    @cached_property
    def hidden(self) -> frozenset[str]:
        return frozenset(self.model.by_name).difference(self.theory.variables)

    @cached_property
    def given(self) -> Model:
        """The MIM with its own names."""
        return self.model.renamed(self.aliases) if self.aliases else self.model

    @cached_property
    def layered(self) -> dict[str, Block]:
        """The hidden variables that are in a layer, with their whole block."""
        return {name: block for block in self.layers for name in block.hidden}

    @cached_property
    def blocks(self) -> list[Block]:
        return [own for block in blocks_of(self.model, self.hidden) for own in self.layers.get(block, [block])]

    @cached_property
    def definitions(self) -> list[Statement]:
        """Those of the cut terms that the MIM lacks. They have a value at every point, so they assume nothing."""
        return [s for s in self.theory.statements if s.defines and s.defines not in self.model.by_name]

    def _fractional(self, name: str, integers: frozenset[str]) -> Claim:
        whole = fresh("whole", {*self.theory.variables, *self.model.by_name})
        between = Affine.name(name) - Affine.name(whole)
        return Claim(name, (Row.of(-between, True), Row.of(between - 1, True)), integers | {whole})

    def admitting(self, closed: bool) -> tuple[list[Formula], list[Claim]]:
        """Facts and claims for: the MIM admits nothing that the spec forbids, thresholds aside if `closed`."""
        theory, model = self.theory, self.model
        shared = [variable for variable in theory.variables.values() if variable.name in model.by_name]
        claims = [
            self._fractional(v.name, model.integers) for v in shared if v.is_integer and v.name not in model.integers
        ]
        integers = model.integers | theory.integers
        claims += [
            Claim(v.name, (row.negated(integers),), integers)
            for v in shared
            for row in beyond(v.rows, model.by_name[v.name].rows)
        ]
        claims += self._on_thresholds(integers) if closed else self._exact(integers)
        claims += [Claim("a table or an index", (gap,), integers) for gap, _ in theory.gaps if not closed]
        return [rounded(fact, model.integers) for fact in model.facts], claims

    def _exact(self, integers: frozenset[str]) -> Iterator[Claim]:
        # Cut terms are only known to have values once the variables are known to be in range. Their own
        # bounds are not assumed: those hold only if the cut terms that the MIM does have are right.
        if self.definitions:
            # A search splits these in order. Of a `max` in groups, it then looks into the largest group alone.
            listed = [
                *(s for s in reversed(self.definitions) if s.faces),
                *(s for s in self.definitions if not s.faces),
            ]
            yield Claim("", (FALSE,), integers, gives=tuple(statement.follows for statement in listed))
        statements = [statement for statement in self.theory.statements if statement not in self.definitions]
        for statement in statements:
            yield Claim(statement.defines or statement.text, (negate(statement.holds, integers),), integers)
        for statement in statements:
            if statement.arguments and (gap := all_of(a.premise.no for a in statement.arguments)) != FALSE:
                yield Claim(statement.defines or "", (gap,), integers)

    def _on_thresholds(self, integers: frozenset[str]) -> Iterator[Claim]:
        """A cut term that the MIM lacks may take either of its values on a threshold, so it is hidden."""
        for statement in self.theory.statements:
            if statement not in self.definitions:
                about, own, names = statement.defines or statement.text, [statement], set(statement.names)
                for definition in reversed(self.definitions):
                    if definition.defines in names:
                        own.append(definition)
                        names |= definition.names
                if hidden := tuple(sorted(s.defines or "" for s in own[1:])):
                    yield Claim(about, (), integers, hidden=hidden, rows=tuple(s.closure for s in own))
                else:
                    yield Claim(about, (negate(statement.closure, integers),), integers)

    def cutting(self, bands: Sequence[Band]) -> tuple[list[Formula], list[Claim]]:
        """Facts and claims for: the MIM admits every point of the spec outside the bands."""
        theory, model = self.theory, self.model
        order = dict.fromkeys([*theory.cpf.free, *(s.defines for s in theory.statements if s.defines)])
        shared = [model.by_name[name] for name in order if name in model.by_name]
        claims = [
            self._fractional(v.name, theory.integers) for v in shared if v.is_integer and v.name not in theory.integers
        ]
        integers = model.integers | theory.integers
        for name in order:
            bounds = (*self.lemmas.get(name, ()), *(model.by_name[name].rows if name in model.by_name else ()))
            for row in beyond(bounds, theory.variables[name].rows):
                claims.append(Claim(name, (row.negated(integers),), integers, gives=(row,)))
        for rows, hidden, preference in self.blocks:
            if hidden:
                rows += preference
                claims.append(Claim("rows", (), integers, rows if hidden[0] in self.layered else (), hidden, rows))
            else:  # an invariant, such as `sum(taken) <= stock`, follows from the one of the step before
                claims.append(Claim("rows", (negate(all_of(rows), integers),), integers, gives=rows))
        facts = [*(s.follows for s in theory.statements), *(band.outside(theory.integers) for band in bands)]
        return [*facts, *theory.bounds(theory.variables)], claims


def beyond(rows: Iterable[Row], known: Sequence[Row]) -> Iterator[Row]:
    """The bounds that the known ones do not plainly imply."""
    return (row for row in rows if not any(k.terms == row.terms and k.implies(row) for k in known))
