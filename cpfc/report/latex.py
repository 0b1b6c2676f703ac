"""The function as cases and the MIM as numbered rows, for a paper. The text needs only amsmath."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from cpfc.algebra.display import reading_order, show_form, show_rows
from cpfc.algebra.formula import TRUE, All, Formula, conjuncts
from cpfc.algebra.rows import Row
from cpfc.formats.portable import comments
from cpfc.language.cpf import Cpf
from cpfc.language.syntax import kind, parse
from cpfc.logic.theory import Theory
from cpfc.report.typeset import latex, latex_text

_TERMS_A_LINE = 6
_MAX_CASES = 12  # of one rule that are written out


def _formula(formula: Formula, order: Sequence[str]) -> str:
    if not isinstance(formula, Row | All):
        return "(" + " or ".join(_formula(part, order) for part in formula.parts) + ")"
    rows = show_rows((part for part in conjuncts(formula) if isinstance(part, Row)), order)
    return " and ".join([*rows, *(_formula(part, order) for part in conjuncts(formula) if not isinstance(part, Row))])


def function_cases(theory: Theory, as_written: bool) -> dict[str, list[tuple[str, str]]]:
    """For each output, its values with their conditions."""
    order, cpf, result = reading_order(theory.variables.values()), theory.cpf, dict[str, list[tuple[str, str]]]()
    for statement in (s for s in theory.statements if s.defines):
        cases = result[statement.defines or ""] = [] if statement.defines in cpf.rules else [(statement.text, "")]
        for argument, rule in ((a, a.rule) for a in statement.arguments if a.rule):
            left, _, written = rule.text.replace("==", "=").partition("=")
            simple = left.strip() == rule.output and (as_written or not 1 < len(argument.values) <= _MAX_CASES)
            premise = f"({rule.written})" if " or " in str(rule.written) and not simple else str(rule.written)
            for when, value in [(TRUE, None)] if simple else argument.values:
                condition = " and ".join(filter(None, [premise, _formula(when, order)]))
                cases.append((written.strip() if value is None else show_form(value, order), condition))
    return result


def side_conditions(cpf: Cpf) -> list[str]:
    """The spec's `let` and `def` lines and its requirements, as formulas."""
    limits, result = {requirement.place.line for requirement in cpf.requirements}, []
    for statement in parse(cpf.source, "cpf"):
        text = cpf.source.quote(statement)
        if kind(statement) in ("let", "def"):
            result.append(text[3:].strip().replace("=", "≡", 1))
        elif kind(statement) == "require" or (kind(statement) != "for" and statement.meta.line in limits):
            result.append(text.removeprefix("require" * (kind(statement) == "require")).strip())
    return result


def _cases(name: str, cases: Sequence[tuple[str, str]]) -> str:
    if len(cases) == 1 and not cases[0][1]:
        return f"{latex(name)} &= {latex(cases[0][0])}"
    lines = [
        f"    {latex(value)} & " + (r"\text{if } " * (when != "otherwise")) + latex(when or "true")
        for value, when in cases
    ]
    return f"{latex(name)} &= \\begin{{cases}}\n" + " \\\\\n".join(lines) + "\n  \\end{cases}"


def _row(text: str) -> str:
    left, sense, right = re.fullmatch(r"(.*) (<=|>=|=) (.*)", text).groups()  # type: ignore[union-attr]
    terms, depth, lines = re.split(r"(?= [-+] )", right), 0, [""]
    for number, term in enumerate(terms):
        lines += (
            [""] if not depth and number and lines[-1].count(" + ") + lines[-1].count(" - ") >= _TERMS_A_LINE else []
        )
        lines[-1] += term
        depth += term.count("(") - term.count(")")
    return f"{latex(left)} &{latex(sense)} " + " \\notag \\\\\n    &\\quad ".join(map(latex, lines))


def _aligned(environment: str, lines: Sequence[str]) -> list[str]:
    # The empty group keeps a line that starts with a bracket from being read as an option of `\\`.
    body = " \\\\\n".join(f"  {{}}{line}" if line[0] in "[*" else f"  {line}" for line in lines)
    return [f"\\begin{{{environment}}}", body, f"\\end{{{environment}}}"] if lines else []


def write_latex(
    cases: Mapping[str, Sequence[tuple[str, str]]],
    requirements: Sequence[str],
    rows: Sequence[str],
    domains: Mapping[str, str],
    notes: Sequence[str],
    claims: Sequence[str] = (),
) -> str:
    function = [*(_cases(name, own) for name, own in cases.items()), *(f"&{latex(text)}" for text in requirements)]
    sets = []
    for name, domain in domains.items():
        type, _, interval = domain.partition(" in ")
        within = r"\{0, 1\}" if domain == "binary" else latex(interval) if interval else r"\mathbf{R}"
        sets.append(f"${latex(name)} \\in {within}$" + " (integer)" * (type == "integer"))
    lines = [
        *comments("%", [*notes, "needs the amsmath package"]),
        *_aligned("align*", function),
        "{\\allowdisplaybreaks",
    ]
    lines += [*_aligned("align", list(map(_row, rows))), "}", "where " + ",\n".join(sets) + "."]
    for claim in claims:
        text, colon, formula = claim.strip().partition(": ")
        is_formula = claim.startswith("  ") and "whole" not in claim
        text = text[0].upper() + text[1:] if claim is claims[0] else text
        lines.append(f"${latex(text)}$;" if is_formula else latex_text(text) + f": ${latex(formula)}$." * bool(colon))
    return "\n".join([*lines, ""])
