"""Many exact numbers over one denominator, so that NumPy does their arithmetic.

The numerators are 64-bit integers for as long as they surely fit, and Python's own after that.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from math import gcd, lcm
from typing import NamedTuple

import numpy as np

from cpfc.algebra.affine import Number, plain
from cpfc.algebra.linear import Ints, Numbers, objects

_FITS = 2**62
_ROOMY = 2**44  # below this, reducing would cost more than it saves


class Ratios(NamedTuple):
    """`size` is at least that of every numerator."""

    tops: Numbers
    bottom: int
    size: int

    @staticmethod
    def of(values: Sequence[Number]) -> Ratios:
        bottom = lcm(*[value.denominator for value in values])
        tops = [value.numerator * (bottom // value.denominator) for value in values]
        size = max(map(abs, tops), default=0)
        return Ratios(np.array(tops, np.int64) if size < _FITS else objects(tops), bottom, size)

    @staticmethod
    def combination(parts: Sequence[tuple[Number, Ratios]], constant: Number) -> Ratios:
        bottom = lcm(constant.denominator, *[c.denominator * own.bottom for c, own in parts])
        factors = [c.numerator * (bottom // (c.denominator * own.bottom)) for c, own in parts]
        first = constant.numerator * (bottom // constant.denominator)
        size = abs(first) + sum([abs(f) * max(own.size, 1) for f, (_, own) in zip(factors, parts, strict=True)])
        total = np.array([first], np.int64 if size < _FITS else object) if first or not parts else None
        for factor, (_, own) in zip(factors, parts, strict=True):
            tops = own.tops if size < _FITS else own.tops.astype(object, copy=False)
            if total is None:
                total = tops if factor == 1 else tops * factor
            else:
                total = total + tops if factor == 1 else total - tops if factor == -1 else total + tops * factor
        assert total is not None
        return Ratios(total, bottom, size)

    def over(self, bottom: int) -> Ratios:
        """With a multiple of its denominator."""
        return (
            self
            if bottom == self.bottom
            else Ratios.combination([(bottom // self.bottom, self._replace(bottom=1))], 0)._replace(bottom=bottom)
        )

    def reduced(self) -> Ratios:
        if self.size < _ROOMY or not len(self.tops):
            return self
        common = gcd(self.bottom, *self.tops[:50].tolist())
        if common > 1:
            common = gcd(common, int(np.gcd.reduce(self.tops)))
        tops = self.tops // common if 1 < common <= self.size else self.tops
        size = max(int(tops.max()), -int(tops.min()))
        return Ratios(tops.astype(np.int64) if size < _FITS else tops, self.bottom // common, size)

    def take(self, positions: Ints) -> Ratios:
        return self._replace(tops=self.tops[positions if len(self.tops) > 1 else np.zeros_like(positions)])

    def at(self, position: int) -> Number:
        return plain(Fraction(int(self.tops[position if len(self.tops) > 1 else 0]), self.bottom))


def alike(values: Sequence[Ratios]) -> tuple[list[Numbers], int, int]:
    """The numerators over a common denominator, that denominator, and their size."""
    bottom = lcm(*[own.bottom for own in values])
    scaled = [own.over(bottom) for own in values]
    return [own.tops for own in scaled], bottom, max(own.size for own in scaled)
