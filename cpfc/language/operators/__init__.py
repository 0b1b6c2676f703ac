"""The operator table: what a call can name. A term holds its operator, so no pass has to know one by name."""

from __future__ import annotations

from cpfc.language.operators.base import Function
from cpfc.language.operators.extremes import MAX, MIN, Absolute
from cpfc.language.operators.largest import SumLargest
from cpfc.language.operators.middle import Middle
from cpfc.language.operators.rounding import CEIL, FLOOR, Round
from cpfc.language.operators.selection import Position
from cpfc.language.operators.table import Interpolation
from cpfc.language.operators.totals import Quantifier, Sum

_FUNCTIONS = [MIN, MAX, Middle(), Absolute(), Sum(), Quantifier("all", "and"), Quantifier("any", "or")]
_FUNCTIONS += [FLOOR, CEIL, Round(), Interpolation(), Position(MIN), Position(MAX), SumLargest()]
OPERATORS: dict[str, Function] = {function.name: function for function in _FUNCTIONS}
RESERVED = ("min", "max", "mid", "abs")  # a `def` may take the name of any other
