"""The operator table. Every pass looks a term's function up here, and knows no operator by name but `if`."""

from __future__ import annotations

from cpfc.language.operators.base import Operator
from cpfc.language.operators.choice import Choice
from cpfc.language.operators.extremes import Absolute, Extreme
from cpfc.language.operators.middle import Middle

OPERATORS: dict[str, Operator] = {
    "min": Extreme(-1),
    "max": Extreme(1),
    "mid": Middle(),
    "abs": Absolute(1),
    "if": Choice(),
}
