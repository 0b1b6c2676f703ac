"""Interval arithmetic. A *span* is the two ends of a range; a missing end is an infinite float, any other is exact."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from fractions import Fraction
from math import ceil, floor, gcd, inf, lcm

from cpfc.algebra.affine import MINUS_ONE, ONE, ZERO, Affine, Interval, Number, fraction, plain
from cpfc.algebra.model import Variable
from cpfc.language.cpf import Cpf, Term
from cpfc.language.operators.base import End, Span

Spans = Mapping[str, Span]
EVERYTHING: Span = (-inf, inf)
_FINEST_GRAIN = 10**30  # as a denominator, which over many steps could grow without end


def as_span(interval: Interval) -> Span:
    low, high = interval
    return -inf if low is None else plain(low), inf if high is None else plain(high)


def as_interval(span: Span) -> Interval:
    low, high = span
    return None if type(low) is float else fraction(low), None if type(high) is float else fraction(high)


def declared_span(variable: Variable) -> Span:
    return as_span((variable.lower, variable.upper))


def union(spans: Iterable[Span]) -> Span:
    lows, highs = zip(*spans, strict=True)
    return min(lows), max(highs)


def meet(first: Span, second: Span) -> Span:
    return max(first[0], second[0]), min(first[1], second[1])


def inward(span: Span) -> Span:
    """The whole numbers in it."""
    low, high = span
    return low if type(low) is float else ceil(low), high if type(high) is float else floor(high)


def scaled(span: Span, factor: Fraction) -> Span:
    low, high = span
    if factor is ONE or factor is MINUS_ONE:
        return span if factor is ONE else (-high, -low)
    top, bottom = factor.as_integer_ratio()
    low, high = span if top > 0 else (high, low)
    return _times(low, top, bottom, -inf), _times(high, top, bottom, inf)


def _times(end: End, top: int, bottom: int, missing: float) -> End:
    if type(end) is int and end * top % bottom == 0:
        return end * top // bottom
    return missing if type(end) is float else Fraction(end.numerator * top, end.denominator * bottom)


def added(first: Span, second: Span) -> Span:
    (a, b), (c, d) = first, second
    low = a if type(a) is float or not c else c if type(c) is float else a + c
    return low, b if type(b) is float or not d else d if type(d) is float else b + d


def span_of(form: Affine, spans: Spans) -> Span:
    total = None if form.constant is ZERO else (plain(form.constant),) * 2
    for name, coefficient in form.terms:
        span = spans[name] if coefficient is ONE else scaled(spans[name], coefficient)
        total = span if total is None else added(total, span)
    return total or (0, 0)


def width_of(span: Span) -> Number | float:
    low, high = span
    width: Number | float = inf if float in (type(low), type(high)) else high - low
    return width


def term_span(term: Term, spans: Spans) -> Span:
    return term.operator.span([span_of(value, spans) for value in term.values])


def declared_spans(cpf: Cpf) -> dict[str, Span]:
    """Of every variable and term, by the declarations alone."""
    spans = {name: declared_span(variable) for name, variable in cpf.variables.items()}
    for name, term in cpf.terms.items():
        spans[name] = term_span(term, spans)
    return spans


def common_step(numbers: Iterable[Number]) -> Fraction:
    """The largest number of which all are whole multiples."""
    tops, bottoms = zip((0, 1), *(number.as_integer_ratio() for number in numbers), strict=True)
    return Fraction(gcd(*tops), lcm(*bottoms))


def grains_of(cpf: Cpf, known: Mapping[str, Number]) -> dict[str, Number]:
    """For each name that only takes multiples of one number, whatever it is declared as, that number."""
    grains: dict[str, Number] = {name: 1 for name, variable in cpf.variables.items() if variable.is_integer}
    grains.update(known)
    for name in cpf.order:
        values = cpf.terms[name].values if name in cpf.terms else [rule.value for rule in cpf.rules[name]]
        if name in cpf.terms and not cpf.terms[name].operator.picks:
            whole = {n for n in cpf.terms[name].names if n in grains and grains[n] % 1 == 0}
            grains.update({name: 1} if cpf.terms[name].is_whole(whole) else {})
        elif name not in grains and all(n in grains for value in values for n, _ in value.terms):
            steps = [*(c * grains[n] for value in values for n, c in value.terms), *(v.constant for v in values)]
            if (grain := common_step(steps)).denominator <= _FINEST_GRAIN:
                grains[name] = grain
    return grains
