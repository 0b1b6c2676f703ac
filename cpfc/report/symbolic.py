"""A symbolic MIM in the words of the `.mim` language."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product

from cpfc.algebra.affine import Affine
from cpfc.algebra.display import reading_order, show_constraints, show_domain, show_form, show_rows
from cpfc.algebra.model import Model, Variable
from cpfc.algebra.numbers import show, show_point
from cpfc.compiler import Compilation
from cpfc.language.syntax import kind, parse, tokens
from cpfc.symbolic.generalise import Symbolic, SymbolicRow


@dataclass(frozen=True)
class SymbolicText:
    """`conditions` are in the spec's language, and all of them together are the range."""

    parameters: list[str]
    domains: dict[str, str]
    rows: list[str]
    conditions: list[str]
    whole: tuple[str, ...]
    claim: list[str]


def _spelled(form: Affine, atoms: Sequence[str]) -> str:
    order = sorted(form.names, key=lambda name: (form[name] < 0, atoms.index(name)))
    return show_form(form, order)


def _signed(factor: Affine, name: str, symbolic: Symbolic) -> str:
    negative = factor.value(symbolic.atoms) < 0
    size = -factor if negative else factor
    text = _spelled(size, list(symbolic.atoms))
    if name and not size.terms and size.constant != 1 and name not in symbolic.atoms:
        text = (symbolic.factors or {}).get(size.constant, text) if name in symbolic.ends else text
    text = f"({text})" if (" + " in text or " - " in text) and (name or negative) else text
    return f" {'-' if negative else '+'} " + (name if text == "1" and name else f"{text} * {name}" if name else text)


def _row(row: SymbolicRow, symbolic: Symbolic, order: Sequence[str]) -> str:
    subject = next((name for name in order if row.plain[name]), "")
    if not subject:
        return ""
    sign = -1 if row.plain[subject] > 0 else 1
    sense = row.sense if sign < 0 else {"<=": ">=", ">=": "<=", "=": "="}[row.sense]
    constant = Affine(tuple(t for t in row.plain.terms if t[0] in symbolic.atoms), row.plain.constant) * sign
    switched = {name: row.switched[name] * sign for name in order if name in row.switched}

    def remainder(flips: Sequence[int]) -> Affine:
        return Affine.sum([constant, *(m for m, flip in zip(switched.values(), flips, strict=True) if flip)])

    # `c - c * z` reads better as `c * (1 - z)`.
    flips = min(
        product((0, 1), repeat=len(switched)),
        key=lambda f: (len(remainder(f).terms) + bool(remainder(f).constant), sum(f)),
    )
    parts = [(Affine.number(row.plain[n] * sign), n) for n in order if row.plain[n] and n != subject] + [
        (remainder(flips), "")
    ]
    parts += [(-m, f"(1 - {n})") if flip else (m, n) for (n, m), flip in zip(switched.items(), flips, strict=True)]
    right = "".join(_signed(factor, name, symbolic) for factor, name in parts if factor != Affine())
    left = _signed(Affine.number(abs(row.plain[subject])), subject, symbolic)[3:]
    return f"{left} {sense} {'-' * right.startswith(' -')}{right[3:] or '0'}"


def _domain(variable: Variable, symbolic: Symbolic) -> str:
    ends = symbolic.ends[variable.name]
    if not any(end and end.terms for end in ends):
        return show_domain(variable)
    low, high = (
        _spelled(e, list(symbolic.atoms)) if e else text for e, text in zip(ends, ("-inf", "inf"), strict=True)
    )
    return f"{variable.type} in [{low}, {high}]"


def symbolic_text(symbolic: Symbolic, compilation: Compilation, model: Model) -> SymbolicText:
    cpf, order = compilation.theory.cpf, reading_order(model.variables)
    plain = show_constraints(model.constraints, model.variables)
    rows = [
        ((symbolic.atoms or symbolic.factors) and _row(row, symbolic, order)) or text
        for row, text in zip(symbolic.rows, plain, strict=True)
    ]
    statements = {str(tokens(s)[0]): s for s in parse(cpf.source, "cpf") if kind(s) == "param"}
    parameters = [
        f"param {name} = {show(cpf.parameters[name])}" if name in cpf.overrides else cpf.source.quote(statement)
        for name, statement in statements.items()
    ]
    fixed: dict[str, Fraction] = {
        n: v for n, v in cpf.parameters.items() if symbolic.conditions is None or n in symbolic.frozen
    }
    conditions = [f"{name} = {show(value)}" for name, value in fixed.items()]
    conditions += show_rows(symbolic.conditions or (), sorted(symbolic.atoms, key=len, reverse=True))
    if not cpf.parameters:
        claim = ["the spec has no parameters"]
    elif len(fixed) == len(cpf.parameters):
        claim = [f"proved only at the given values: {show_point(fixed)}"]
    else:
        free = ", ".join(name for name in cpf.parameters if name not in fixed)
        listed = [*conditions, *(f"{atom} is a whole number" for atom in symbolic.whole)]
        claim = [f"proved for all values of {free}" + " with" * bool(listed), *(f"  {text}" for text in listed)]
        claim += [f"and with epsilon {show(compilation.epsilon)}"] if compilation.epsilon else []
    domains = {variable.name: _domain(variable, symbolic) for variable in model.variables}
    return SymbolicText(parameters, domains, rows, conditions, symbolic.whole, claim)


def symbolic_mim(text: SymbolicText, model: Model, notes: Sequence[str]) -> str:
    remarks = ["# " + "".join(c if c.isprintable() else " " for c in line) for line in (*notes, *text.claim)]
    variables = [f"var {name}: {domain}" for name, domain in text.domains.items()]
    rows = [f"{constraint.name}: {row}" for constraint, row in zip(model.constraints, text.rows, strict=True)]
    return "\n".join([*remarks, *text.parameters, *variables, "", *rows, ""])
