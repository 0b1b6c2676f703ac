"""A block of a MIM as one choice among the leaves of its forcing tree.

The search splits the choice only where it needs to, like any other disjunction. In its proof, each such split is then
put back as the tree, so that the checker sees nothing but the MIM's own rows.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from cpfc.algebra.affine import UNIT, Number
from cpfc.algebra.formula import All, Formula, Some, conjuncts, names_in, rounded
from cpfc.algebra.rows import Point, Row
from cpfc.algebra.simplex import Polyhedron
from cpfc.algebra.steps import Add, Branch, Split, Step
from cpfc.proof.claims import Pairing
from cpfc.proof.forcing import Leaf, forcing_tree

_FEW_ROWS = 8


class Choice(NamedTuple):
    """The `tree` has a refutation in place of each leaf that has no point. `others` are the facts that are no rows."""

    tree: Sequence[Branch | Add | Leaf]
    leaves: Sequence[tuple[Leaf, Polyhedron]]
    options: Some
    others: Sequence[Formula]

    def pinned_at(self, point: Point) -> Mapping[str, Number]:
        return next(leaf.values for leaf, _ in self.leaves if all(row.holds(point) for row in leaf.rows))


def choice_of(pairing: Pairing, block: tuple[Formula, ...]) -> Choice | None:
    if pairing.layers and not pairing.layered.keys().isdisjoint(names_in(block)):
        return None
    if len(block) > _FEW_ROWS and block not in pairing.choices:
        model, hidden = pairing.model, names_in(block) & pairing.hidden
        facts = [part for fact in block for part in conjuncts(rounded(fact, model.integers))]
        binaries = {name for name in names_in(block) & model.integers if model.by_name[name].interval == UNIT}
        pairing.choices[block] = _chosen(forcing_tree(facts, hidden, model.integers, binaries) or (), facts)
    return pairing.choices.get(block)


def _chosen(nodes: Iterable[Branch | Leaf], facts: Sequence[Formula]) -> Choice | None:
    tree, leaves = list[Branch | Add | Leaf](), []
    for node in nodes:
        if isinstance(node, Branch):
            tree.append(node)
        elif (polyhedron := Polyhedron.of(node.rows)).empty:
            tree.append(node.lifted(Add(polyhedron.refutation)))
        else:
            tree.append(node)
            leaves.append((node, polyhedron))
    options = Some(tuple(All(tuple(leaf.rows)) for leaf, _ in leaves))
    return Choice(tree, leaves, options, [fact for fact in facts if not isinstance(fact, Row)]) if leaves else None


def unfolded(steps: Iterable[Step], choices: Sequence[Choice]) -> Iterator[Step]:
    """The same proof, with each split of a choice written as its tree."""
    given, trees = iter(steps), {choice.options: choice.tree for choice in choices}
    # A stack of what is due, with the leaves around it: a node of a tree, or None for the next given step.
    due: list[tuple[Branch | Add | Leaf | None, tuple[Leaf, ...]]] = [(None, ())]
    while due:
        node, around = due.pop()
        if isinstance(node, Leaf):
            due.append((None, (node, *around)))
        elif node is not None:
            yield node
        elif isinstance(step := next(given), Add):
            for leaf in around:
                step = leaf.lifted(step)
            yield step
        elif isinstance(step, Split) and step.options in trees:
            due += [(own, around) for own in reversed(trees[step.options])]
        else:
            children = len(step.options.parts) if isinstance(step, Split) else 1 + isinstance(step, Branch)
            due += [(None, around)] * children
            yield step
