"""The logical sentence that a MIM encodes, as (31) is recovered from (30), written as a spec."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from cpfc.algebra.display import show_domain, show_form, show_rows
from cpfc.algebra.model import Model, split_key
from cpfc.algebra.rows import Row
from cpfc.auditing.valuation import Code, Table
from cpfc.errors import FindingError, InternalError
from cpfc.language.cpf import Cpf
from cpfc.language.statements import read_cpf
from cpfc.language.syntax import Source
from cpfc.logic.analogue import show_settings
from cpfc.logic.checks import check
from cpfc.logic.pieces import Piece
from cpfc.logic.theory import theory_of
from cpfc.proof.claims import Pairing
from cpfc.proof.verifier import Counterexample, admitted, cut_off


@dataclass(frozen=True)
class Argument:
    premise: str
    conclusion: str
    codes: tuple[Code, ...]

    @property
    def text(self) -> str:
        return " -> ".join(filter(None, [self.premise, self.conclusion]))


@dataclass(frozen=True)
class Sentence:
    arguments: tuple[Argument, ...]
    cpf: Cpf
    is_function: bool

    @property
    def text(self) -> str:
        return self.cpf.source.text

    @property
    def shared(self) -> dict[str, list[int]]:
        """The conclusions of more than one argument, with the arguments' numbers."""
        numbers: dict[str, list[int]] = {}
        for number, argument in enumerate(self.arguments, 1):
            numbers.setdefault(argument.conclusion, []).append(number)
        return {conclusion: own for conclusion, own in numbers.items() if conclusion and len(own) > 1}


def region_texts(piece: Piece, outputs: Sequence[str]) -> tuple[list[str], list[str]]:
    """The region's premises, and its conclusions on the outputs."""
    equations = {name: f"{name} = {show_form(value, piece.subjects)}" for name, value in piece.solved.items()}
    premises = [text for name, text in equations.items() if name not in outputs]
    return [*premises, *show_rows(piece.facets, piece.subjects)], [equations[n] for n in outputs if n in equations]


def recover(table: Table, regions: dict[Code, Piece], visible: Sequence[str], outputs: Sequence[str]) -> Sentence:
    """Rules where the MIM is a function, else one requirement. It is proved to have the MIM's feasible set."""
    model = table.model
    flags = [name for name in table.binaries if name in visible and name in outputs]
    switches = [name for name in table.binaries if name in visible and name not in outputs]
    groups: dict[tuple[frozenset[Row], Code], list[Code]] = {}
    for code, piece in regions.items():
        raised = tuple(table.at(code).values[name] for name in flags)
        groups.setdefault((frozenset([*piece.equations, *piece.facets]), raised), []).append(code)
    arguments = []
    for (_, raised), codes in groups.items():
        premises, conclusions = region_texts(regions[codes[0]], outputs)
        settings = show_settings(switches, ([table.at(code).values[n] for n in switches] for code in codes), True)
        conclusions += [f"{name} = {bit}" for name, bit in zip(flags, raised, strict=True)]
        premise = " and ".join(filter(None, [settings, *premises])) or "true"
        arguments.append(Argument(premise, " and ".join(conclusions), tuple(codes)))

    head = [
        f"{'output' if name in outputs else 'input'} {_declared(name)}: {show_domain(model.by_name[name])}"
        for name in sorted(visible, key=lambda name: name in outputs)
    ]
    rules = [f"{argument.premise} -> {argument.conclusion}" for argument in arguments]
    covered = _one_of([argument.premise for argument in arguments])
    solved = outputs and all(n in piece.solved or n in flags for piece in regions.values() for n in outputs)
    for body in ([*rules], [covered, *rules]) if solved else ():
        try:
            return Sentence(tuple(arguments), _proved([*head, "", *body], model), True)
        except FindingError:
            continue
    relation = _one_of([" and ".join(filter(None, [a.premise, a.conclusion])) for a in arguments])
    inputs = [line.replace("output", "input", 1) if line.startswith("output") else line for line in head]
    return Sentence(tuple(arguments), _proved([*inputs, "", relation], model), False)


def _declared(name: str) -> str:
    """An element is declared as an array of one."""
    stem, index = split_key(name)
    return f"{stem}[{', '.join(f'{n}..{n}' for n in index)}]" if index else name


def _one_of(options: Sequence[str]) -> str:
    return f"require {options[0]}" if len(options) == 1 else "require (" + "\n      or ".join(options) + ")"


def _proved(lines: Sequence[str], model: Model) -> Cpf:
    cpf = read_cpf(Source("recovered.cpf", "\n".join(lines) + "\n"), {})
    theory = theory_of(cpf)
    check(theory)
    pairing = Pairing(theory, replace(model, objective=None))
    if isinstance(admitted(pairing, closed=False), Counterexample) or isinstance(cut_off(pairing, ()), Counterexample):
        raise InternalError("the recovered sentence is not the MIM's")
    return cpf
