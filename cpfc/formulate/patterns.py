"""Steps 4 and 7: the paper's trial and error as a linear program.

For a direction `a`, let `s(i)` be the maximum of `a . x` over cell `i`. The row `a . x <= t(code)` cuts
nothing off if `t` is affine and `t(code i) >= s(i)`, and it is active in the cells where the two are equal.
The lowest such `t` is the activation-relaxation pattern, and its coefficients are the smallest valid M.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction

from cpfc.algebra.affine import ZERO, Affine
from cpfc.algebra.budget import Budget
from cpfc.algebra.hull import hull
from cpfc.algebra.rows import Row, Terms
from cpfc.algebra.simplex import Polyhedron
from cpfc.errors import UndecidedError
from cpfc.formulate.coding import Bits, Coding
from cpfc.logic.pieces import Piece

Directions = dict[Terms, set[Piece]]  # each direction, and the pieces that need a row in it


def needs(piece: Piece) -> list[list[Terms]]:
    """For each side of the piece, the directions that can stand for it, given the piece's equations."""
    sides = [[row.terms] for row in piece.equations]
    for facet in piece.facets:
        form, ways = facet.form, [facet.terms]
        for subject, value in piece.solved.items():
            equation = Affine.name(subject) - value
            ways += [Row.of(form - equation * (c / equation[n])).terms for n, c in form.terms if equation[n]]
        sides.append(list(dict.fromkeys(ways)))
    return sides


def directions(pieces: Sequence[Piece], every: bool) -> Directions:
    """`q <= n` serves every branch of a `min`, so unless `every`, each side takes its most shared direction."""
    sides = [(piece, ways) for piece in pieces for ways in needs(piece)]
    shared = Counter(terms for _, ways in sides for terms in ways)
    result: Directions = {}
    for piece, ways in sides:
        ranked = sorted(ways, key=lambda terms: (-shared[terms], len(terms)))
        for terms in ranked:
            if all(other.most(terms) is not None for other in pieces):
                result.setdefault(terms, set()).add(piece)
                if not every:
                    break
    return result


def pattern_rows(coding: Coding, wanted: Directions, every: bool, budget: Budget) -> Iterator[Row]:
    """Rows that hold in all cells. Each is active in as many of the cells that need it as a greedy pass finds."""
    unknowns = ["t", *(f"t{column:04}" for column in range(len(coding.names)))]
    heights = [tuple((u, 1) for u, bit in zip(unknowns, (1, *c.code), strict=True) if bit) for c in coding.cells]
    total = Counter(unknown for height in heights for unknown, _ in height)
    downwards = tuple((unknown, -count) for unknown, count in total.items())
    for terms, pieces in wanted.items():
        most = [cell.piece.most(terms) or Fraction(0) for cell in coding.cells]
        touches = [Row.at_most(height, value) for height, value in zip(heights, most, strict=True)]
        valid = Polyhedron.of(row.flipped() for row in touches)
        active = [touches[i] for i, cell in enumerate(coding.cells) if cell.piece in pieces]
        yield Row.at_most(terms, max(most))
        served: set[Row] = set()
        for first in active:
            if first in served and not every:
                continue
            budget.spend(10 + 2 * len(active))
            patterns = valid.add([first])
            for other in active:
                if other not in served or every:
                    both = patterns.add([other])
                    patterns = patterns if both.empty else both
            pattern = patterns.maximize(downwards).at.point
            served.update(row for row in active if row.holds(pattern))
            relaxation = Affine.of({n: pattern.at(u) for n, u in zip(coding.names, unknowns[1:], strict=True)})
            yield Row.of(Row(terms, 0).form - relaxation - pattern.at("t"))
            if every and all(row.holds(pattern) for row in active):
                break


def most_of(form: Affine, most: Callable[[Terms], Fraction | None]) -> Fraction | None:
    """The maximum of a form, given that of each direction."""
    if not form.terms:
        return form.constant
    terms = Row.of(form).terms
    value = most(terms)
    return None if value is None else form.constant + value * form.terms[0][1] / terms[0][1]


def lowered_form(form: Affine, binaries: Sequence[str], cells: Sequence[tuple[Bits, Piece]]) -> Affine:
    """Step 7 for a row `form <= 0` that holds in all cells: shrink each M in turn for as long as it still does."""
    room = []
    for code, piece in cells:
        values = {name: Affine.number(bit) for name, bit in zip(binaries, code, strict=True)}
        room.append(-(most_of(form.substitute(values), piece.most) or ZERO))
    for column, name in sorted(enumerate(binaries), key=lambda entry: entry[1]):
        relaxed = int(form[name] < 0)
        side = [index for index, (code, _) in enumerate(cells) if code[column] == relaxed]
        step = min([abs(form[name]), *(room[index] for index in side)])
        form += (Affine.name(name) if relaxed else -Affine.name(name) + 1) * step
        for index in side:
            room[index] -= step
    return form


def lowered(row: Row, coding: Coding) -> Row:
    if row.names <= set(coding.names):
        return row
    return Row.of(lowered_form(row.form, coding.names, [(cell.code, cell.piece) for cell in coding.cells]))


def combination_rows(coding: Coding) -> list[Row]:
    """Rows on the binaries alone that allow just the 0-1 combinations in use."""
    codes = [cell.code for cell in coding.cells]
    if len(codes) == 2 ** len(coding.names):
        return []
    try:
        equations, facets = hull(map(coding.at, codes), [], coding.names, Budget(30_000, "the combinations"))
    except UndecidedError:
        return list(_missing_branches(coding, codes))
    return [*equations, *(row.flipped() for row in equations), *facets]


def _missing_branches(coding: Coding, codes: Sequence[Bits]) -> Iterator[Row]:
    """A row against each way in which a code can first differ from all that are in use."""
    prefixes = {code[:length] for code in codes for length in range(len(code) + 1)}
    for prefix in sorted(prefixes):
        for missing in ((*prefix, 0), (*prefix, 1)):
            if len(missing) <= len(coding.names) and missing not in prefixes:
                terms = zip(coding.names, (2 * bit - 1 for bit in missing), strict=False)
                yield Row.whole(terms, sum(missing) - 1)
