"""Points of a spec by evaluating it on seeded random inputs. Where few inputs break it, they spare most of a search."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from math import inf
from random import Random

from cpfc.algebra.affine import Affine, Number
from cpfc.algebra.rows import Point
from cpfc.errors import FindingError
from cpfc.language.evaluate import Valuation, evaluate
from cpfc.language.operators.base import Span
from cpfc.language.ranges import Spans
from cpfc.logic.theory import Theory

_TRIES, _MISSES = 16, 3


def _drawn(random: Random, span: Span, is_integer: bool) -> Number:
    """Each end comes up often, since thresholds tend to lie there."""
    low, high = span
    if -inf in span or inf in span:
        return int(min(max(0, low), high)) if is_integer else min(max(0, low), high)
    value: Number = low + (high - low) * Fraction(min(max(random.randint(-250, 1250), 0), 1000), 1000)
    return round(value) if is_integer else value


def sample_points(theory: Theory, spans: Spans) -> Iterator[Point]:
    """They have values for the variables and the cut terms, but not for envelopes."""
    cpf, random, misses = theory.cpf, Random(0), 0
    names = [name for name in theory.variables if name in cpf.variables or name in cpf.terms]
    for _ in range(_TRIES):
        inputs = {name: _drawn(random, spans[name], cpf.variables[name].is_integer) for name in cpf.free}
        try:
            valuation = Valuation(cpf, inputs | evaluate(cpf, inputs))
        except FindingError:
            if (misses := misses + 1) == _MISSES:
                return
        else:
            if all(cpf.variables[name].allows(value) for name, value in inputs.items()):
                yield Point.of({name: valuation.number(Affine.name(name)) for name in names})
