"""Points of formulas that are too large for our own search, from z3, whose arithmetic is exact too.

No proof rests on it. It helps to choose how wide a band may be, and can overrule a solver's floats.
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Sequence
from fractions import Fraction
from math import inf
from typing import Any

import z3

from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import All, Formula, names_in, rows_in
from cpfc.algebra.rows import Point, Row
from cpfc.errors import UndecidedError
from cpfc.progress import seconds_left

_TICKS = 1_000  # of z3's own counter, in one of our steps
# How it picks an option. With seeded guesses, a few points lie in most branches. Where guesses lead to many dead ends,
# it is quicker to stay near the last point.
_AT_RANDOM, _AS_BEFORE = 5, 3
_DEAR = 2_000  # ticks for each fact, after which it stops guessing
_OPTIONAL = 25_000  # likewise, after which it gives up on a point that would only have saved time
_OPTIONS = {
    "arith.solver": 2,  # the newer one can work on integers for hours without counting
    "auto_config": False,
    "ctrl_c": False,  # or it would take an interrupt for a limit
    "relevancy": 0,
}


class Smt:
    """The `facts` hold in every question."""

    def __init__(self, facts: Sequence[Formula], integers: Container[str]) -> None:
        self._context = z3.Context()
        self._solver, self._size, self._integers = z3.SimpleSolver(ctx=self._context), len(facts), integers
        for option, value in _OPTIONS.items():
            self._solver.set(option, value)
        self._symbols: dict[str, Any] = {}
        self._texts: dict[str, str] = {}
        self._switches: dict[Formula, Any] = {}
        self._ticks, self._guesses = 0, True
        # It counts an operation on long fractions as one, and long coefficients lead to those.
        sizes = [abs(c).bit_length() for fact in facts for row in rows_in(fact) if row.terms[1:] for _, c in row.terms]
        self._rate = _TICKS * len(sizes) // sum(sizes) if sizes else _TICKS
        self._assert(facts, map(self._text, facts), {})

    def find(self, more: Sequence[Formula], budget: Budget, is_optional: bool = False) -> Point | None:
        """A point at which these hold too, or None if there is none."""
        switches, answer = self._switched(more, budget), z3.unknown
        if self._guesses:
            answer = self._check(switches, _AT_RANDOM, _DEAR * self._size, budget)
            self._guesses = answer != z3.unknown
        if answer == z3.unknown:
            limit = min(self._rate * budget.left, _OPTIONAL * self._size if is_optional else inf)
            answer = self._check(switches, _AS_BEFORE, int(limit), budget)
        if answer == z3.unknown:
            raise UndecidedError("z3 reached its limit of steps")
        return self._point(budget) if answer == z3.sat else None

    def find_some(self, needed: Formula, wanted: Sequence[Formula], budget: Budget) -> Point | None:
        """A point at which those of `wanted` hold that are in no conflict."""
        while wanted:
            if point := self.find([needed, *wanted], budget, is_optional=True):
                return point
            core = {switch.get_id() for switch in self._solver.unsat_core()}
            others = [formula for formula in wanted if self._switches[formula].get_id() not in core]
            wanted = others if len(others) < len(wanted) else []
        return None

    def _switched(self, formulas: Sequence[Formula], budget: Budget) -> list[Any]:
        """For each formula, a truth value that implies it."""
        budget.spend(1 + len(formulas) // 20)
        unknown = [formula for formula in dict.fromkeys(formulas) if formula not in self._switches]
        new = {own: z3.Bool(f"s{len(self._switches) + n}", self._context) for n, own in enumerate(unknown)}
        self._switches |= new
        implications = (f"(=> {switch.decl().name()} {self._text(own)})" for own, switch in new.items())
        self._assert(unknown, implications, {switch.decl().name(): switch for switch in new.values()})
        return list(map(self._switches.__getitem__, formulas))

    def _check(self, switches: Sequence[Any], phase: int, limit: int, budget: Budget) -> Any:
        self._solver.set("phase_selection", phase, "rlimit", 1 + limit)
        if (seconds := seconds_left()) is not None:  # the user's time limit, which the next step then raises
            self._solver.set("timeout", int(1000 * min(max(seconds, 0), 10**6)) + 20)
        answer = self._solver.check(*switches)
        before, self._ticks = self._ticks, self._solver.statistics().get_key_value("rlimit count")
        budget.spend((self._ticks - before) // (1 + self._rate))
        return answer

    def _assert(self, formulas: Sequence[Formula], texts: Iterable[str], switches: dict[str, Any]) -> None:
        """z3 reads text far quicker than Python builds its terms. No user's name is in the text."""
        names = sorted(names_in(formulas))
        for name in (name for name in names if name not in self._symbols):
            own = f"v{len(self._symbols)}"
            self._symbols[name] = (z3.Int if name in self._integers else z3.Real)(own, self._context).decl()
            self._texts[name] = own
        known = {self._texts[name]: self._symbols[name] for name in names} | switches
        if script := "".join(f"(assert {text})" for text in texts):
            self._solver.add(z3.parse_smt2_string(script, decls=known, ctx=self._context))

    def _text(self, formula: Formula) -> str:
        if isinstance(formula, Row):
            terms = " ".join(f"(* {_whole(c * formula.den)} {self._texts[name]})" for name, c in formula.terms)
            return f"({'<' if formula.strict else '<='} (+ 0 {terms}) {_whole(formula.num)})"
        return f"({'and true' if isinstance(formula, All) else 'or false'} {' '.join(map(self._text, formula.parts))})"

    def _point(self, budget: Budget) -> Point:
        budget.spend(len(self._symbols) // 3)
        context, model = self._context.ref(), self._solver.model()
        values = ((n, z3.Z3_model_get_const_interp(context, model.model, own.ast)) for n, own in self._symbols.items())
        return Point.of({n: _number(z3.Z3_get_numeral_string(context, value)) for n, value in values if value})


def _number(text: str) -> Fraction | int:
    return Fraction(*map(int, text.split("/"))) if "/" in text else int(text)


def _whole(number: int) -> str:
    return str(number) if number >= 0 else f"(- {-number})"
