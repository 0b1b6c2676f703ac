"""Smallest hitting sets. Sets are bit masks, and lower bits are the members to prefer."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator

from cpfc.algebra.budget import Budget
from cpfc.errors import UndecidedError


def members(mask: int) -> Iterator[int]:
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def _essential(masks: Iterable[int]) -> list[int]:
    """The sets that contain no other, the smallest first."""
    kept: list[int] = []
    for mask in sorted(set(masks), key=lambda mask: (mask.bit_count(), mask)):
        if all(other & mask != other for other in kept):
            kept.append(mask)
    return kept


def _disjoint(masks: Iterable[int]) -> int:
    """A lower bound: so many of the sets share no member."""
    count = seen = 0
    for mask in masks:
        if not mask & seen:
            count, seen = count + 1, seen | mask
    return count


def _greedy(masks: list[int]) -> int:
    chosen, left = 0, masks
    while left:
        counts = Counter(m for mask in left for m in members(mask & left[0]))
        chosen |= 1 << max(sorted(counts), key=counts.__getitem__)
        left = [mask for mask in left if not mask & chosen]
    return chosen


def _within(masks: list[int], size: int, budget: Budget) -> int | None:
    if not masks:
        return 0
    budget.spend(1 + len(masks) // 8)
    if _disjoint(masks) > size:
        return None
    # Of members that hit the same sets or fewer, only the first needs a try.
    tried: list[int] = []
    banned = 0
    for member in members(masks[0]):
        bit = 1 << member
        hits = sum(1 << i for i, mask in enumerate(masks) if mask & bit)
        if all(hits & other != hits for other in tried):
            tried.append(hits)
            rest = sorted((mask & ~banned for mask in masks if not mask & bit), key=int.bit_count)
            if (not rest or rest[0]) and (found := _within(rest, size - 1, budget)) is not None:
                return found | bit
        banned |= bit
    return None


def hitting_set(masks: Iterable[int], budget: Budget, at_most: int | None = None) -> int | None:
    """A set that meets every mask and has no spare member: the smallest, if the budget is not spent first.

    None if none was found with at most that many members.
    """
    sets = _essential(masks)
    if sets and not sets[0]:
        return None
    forced = sum(mask for mask in sets if mask.bit_count() == 1)
    rest = [mask for mask in sets if not mask & forced]
    best = _greedy(rest)
    ceiling = best.bit_count() if at_most is None else min(best.bit_count(), at_most - forced.bit_count())
    try:
        for size in range(_disjoint(rest), min(ceiling, 100) + 1):
            if (found := _within(rest, size, budget)) is not None:
                best = found
                break
    except UndecidedError:
        pass
    for member in reversed(list(members(best))):
        if all(mask & best & ~(1 << member) for mask in rest):
            best &= ~(1 << member)
    return best | forced if at_most is None or (best | forced).bit_count() <= at_most else None
