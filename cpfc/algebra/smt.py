"""Points of formulas that are too large for our own search, from z3, whose arithmetic is exact too.

No proof rests on it. It helps to choose how wide a band may be, and can overrule a solver's floats.
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator, Sequence
from fractions import Fraction
from math import ceil, floor
from random import Random
from typing import Any

import z3

from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import All, Formula, Some, names_in, rows_in
from cpfc.algebra.rows import Point, Row, bound_rows, intervals_in
from cpfc.errors import UndecidedError
from cpfc.progress import seconds_left

_TICKS = 1_000  # of z3's own counter, in one of our steps
# How it picks an option. With seeded guesses, a few points lie in most branches. Where guesses lead to many dead ends,
# it is quicker to stay near the last point.
_AT_RANDOM, _AS_BEFORE = 5, 3
_DEAR = 2_000  # ticks for each fact, after which it stops guessing
_LONG = 1_000  # bits of a number that makes a tick cost four
_LONGEST = 3_600  # bits of the longest that is tried
_FEW = 32  # values of an integer that are listed
_OPTIONS = {
    "arith.solver": 2,  # the newer one can work on integers for hours without counting
    "auto_config": False,
    "ctrl_c": False,  # or it would take an interrupt for a limit
    "relevancy": 0,
}


class Session:
    """What many small searches share, since it takes longer to set up than they do."""

    def __init__(self) -> None:
        self.context, self.ticks = z3.Context(), 0
        self._symbols: dict[str, Any] = {}

    def symbol(self, text: str) -> Any:
        """Its first letter says whether it is an integer, a real or a switch."""
        if text not in self._symbols:
            self._symbols[text] = {"i": z3.Int, "r": z3.Real, "s": z3.Bool}[text[0]](text, self.context).decl()
        return self._symbols[text]


class Smt:
    """The `facts` hold in every question."""

    def __init__(self, facts: Sequence[Formula], integers: Container[str], session: Session | None = None) -> None:
        self._session = session or Session()
        self._solver, self._size = z3.SimpleSolver(ctx=self._session.context), len(facts)
        self._solver.set(**_OPTIONS)
        self._texts: dict[str, str] = {}
        self._switches: dict[Formula, Any] = {}
        self._guesses, self._rate, self._integers = True, _rate(facts), integers
        self._listed = _few_values(facts, integers)
        facts = [*facts, *(fact for name, values in self._listed.items() for fact in _one_of(name, values))]
        self._assert(facts, map(self._text, facts), ())

    def _allows(self, switches: Sequence[Any], budget: Budget) -> bool:
        answer = z3.Z3_L_UNDEF
        if self._guesses:
            answer = self._check(switches, _AT_RANDOM, min(_DEAR * self._size, self._rate * budget.left // 3), budget)
            self._guesses = answer != z3.Z3_L_UNDEF
        if answer == z3.Z3_L_UNDEF:
            answer = self._check(switches, _AS_BEFORE, self._rate * budget.left, budget)
        if answer == z3.Z3_L_UNDEF:
            raise UndecidedError("z3 reached its limit of steps")
        return bool(answer == z3.Z3_L_TRUE)

    def find(self, more: Sequence[Formula], budget: Budget) -> Point | None:
        """A point at which these hold too, or None if there is none."""
        return self._point(budget) if self._allows(self._switched(more, budget), budget) else None

    def possible(self, options: Sequence[Formula], more: Sequence[Formula], budget: Budget) -> Iterator[Formula]:
        """Each option that holds at some point at which `more` does."""
        given, left = self._switched(more, budget), dict(zip(options, self._switched(options, budget), strict=True))
        while left and self._allows([*given, self._any(list(left.values()))], budget):
            model = self._solver.model()
            for option in [option for option, switch in left.items() if self._is_on(model, switch)]:
                del left[option]
                yield option
            budget.spend(len(left) // 10)

    def _any(self, switches: Sequence[Any]) -> Any:
        context = self._session.context
        return z3.BoolRef(z3.Z3_mk_or(context.ref(), len(switches), _array(switches)), context)

    def _is_on(self, model: Any, switch: Any) -> bool:
        context = self._session.context.ref()
        value = z3.Z3_model_get_const_interp(context, model.model, z3.Z3_get_app_decl(context, switch.ast))
        return bool(value) and z3.Z3_get_bool_value(context, value) == z3.Z3_L_TRUE

    def find_some(self, wanted: Sequence[Formula], random: Random, budget: Budget) -> Point | None:
        """A point at which some of the `wanted` hold. Of those that are in conflict, it drops half."""
        while wanted:
            if self._allows(self._switched(wanted, budget), budget):
                return self._point(budget)
            core = {switch.get_id() for switch in self._solver.unsat_core()}
            blamed = [formula for formula in wanted if self._switches[formula].get_id() in core] or wanted
            dropped = set(random.sample(blamed, (len(blamed) + 1) // 2))
            wanted = [formula for formula in wanted if formula not in dropped]
        return None

    def _switched(self, formulas: Sequence[Formula], budget: Budget) -> list[Any]:
        """For each formula, a truth value that implies it."""
        budget.spend(1 + len(formulas) // 20)
        unknown = [formula for formula in dict.fromkeys(formulas) if formula not in self._switches]
        new = {own: f"s{len(self._switches) + n}" for n, own in enumerate(unknown)}
        self._switches |= {own: self._session.symbol(text)() for own, text in new.items()}
        self._assert(unknown, (f"(= {text} {self._text(own)})" for own, text in new.items()), new.values())
        return list(map(self._switches.__getitem__, formulas))

    def _check(self, switches: Sequence[Any], phase: int, limit: int, budget: Budget) -> Any:
        self._solver.set("phase_selection", phase, "rlimit", 1 + limit)
        if (seconds := seconds_left()) is not None:  # the user's time limit, which the next step then raises
            self._solver.set("timeout", int(1000 * min(max(seconds, 0), 10**6)) + 20)
        context = self._session.context.ref()
        answer = z3.Z3_solver_check_assumptions(context, self._solver.solver, len(switches), _array(switches))
        before, self._session.ticks = self._session.ticks, self._solver.statistics().get_key_value("rlimit count")
        budget.spend((self._session.ticks - before) // (1 + self._rate))
        return answer

    def _assert(self, formulas: Sequence[Formula], texts: Iterable[str], switches: Iterable[str]) -> None:
        """z3 reads text far quicker than Python builds its terms. No user's name is in the text."""
        for name in (names := sorted(names_in(formulas))):
            kind = "i" if name in self._integers and name not in self._listed else "r"
            self._texts.setdefault(name, f"{kind}{len(self._texts)}")
        known = {text: self._session.symbol(text) for text in (*map(self._texts.__getitem__, names), *switches)}
        if script := " ".join(texts):
            self._solver.add(z3.parse_smt2_string(f"(assert (and {script}))", decls=known, ctx=self._session.context))

    def _text(self, formula: Formula) -> str:
        if isinstance(formula, Row):
            terms = " ".join(f"(* {_whole(c)} {self._texts[name]})" for name, c in formula.terms)
            bound = _whole(formula.num) if formula.den == 1 else f"(/ {_whole(formula.num)} {_whole(formula.den)})"
            return f"({'<' if formula.strict else '<='} (+ 0 {terms}) {bound})"
        return f"({'and true' if isinstance(formula, All) else 'or false'} {' '.join(map(self._text, formula.parts))})"

    def _point(self, budget: Budget) -> Point:
        budget.spend(len(self._texts) // 3)
        context, model = self._session.context.ref(), self._solver.model()
        symbols = ((name, self._session.symbol(text).ast) for name, text in self._texts.items())
        values = ((name, z3.Z3_model_get_const_interp(context, model.model, symbol)) for name, symbol in symbols)
        return Point.of({n: _number(z3.Z3_get_numeral_string(context, value)) for n, value in values if value})


def _few_values(facts: Sequence[Formula], integers: Container[str]) -> dict[str, range]:
    """The integers that have few values. As reals with gaps between those, they are searched far more quickly."""
    known = intervals_in(own for own in facts if isinstance(own, Row)).items()
    every = {
        n: range(ceil(a), floor(b) + 1) for n, (a, b) in known if n in integers and a is not None and b is not None
    }
    return {name: values for name, values in every.items() if 0 < values.stop - values.start <= _FEW}


def _one_of(name: str, values: range) -> Iterator[Formula]:
    yield from bound_rows(name, (Fraction(values[0]), Fraction(values[-1])))
    yield from (Some((Row(((name, 1),), value), Row(((name, -1),), -value - 1))) for value in values[:-1])


def _rate(facts: Sequence[Formula]) -> int:
    """Ticks in one step. z3 counts an operation on long fractions as one, and long numbers lead to those."""
    rows = [row for fact in facts for row in rows_in(fact)]
    sizes = [abs(c).bit_length() for row in rows if row.terms[1:] for _, c in row.terms] or [1]
    longest = max((row.den.bit_length() for row in rows), default=0)
    return max(1, int(_TICKS * len(sizes) // sum(sizes) * _LONG**2 // (_LONG + longest) ** 2))


def _array(switches: Sequence[Any]) -> Any:
    """For z3's C functions, since those in Python take longer over their arguments than a small search does."""
    return (z3.Ast * len(switches))(*(switch.ast for switch in switches))


def _number(text: str) -> Fraction | int:
    if len(text) > 2 * _LONGEST // 3:
        raise UndecidedError("a number is too long")
    return Fraction(*map(int, text.split("/"))) if "/" in text else int(text)


def _whole(number: int) -> str:
    if number.bit_length() > _LONGEST:
        raise UndecidedError("a number is too long")
    return str(number) if number >= 0 else f"(- {-number})"
