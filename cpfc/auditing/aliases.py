"""Guesses which added variables of a hand-written MIM stand for the spec's envelopes.

A peak `m >= load[t]` is the envelope of `max(load)`. Under the envelope's name it is checked row by row. As a hidden
variable it is checked for each element that may be the largest, and beside a second one for each pair. So variables are
matched by the *faces* that limit them. A wrong guess only makes the first proof fail.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Iterable, Set

from cpfc.algebra.affine import Affine
from cpfc.algebra.model import Model
from cpfc.logic.theory import Theory

Side = tuple[str, bool]  # a variable, and whether it is limited from above
Faces = dict[Affine, Affine]  # for the part of each that is in the spec's variables, the rest


def aliases_of(theory: Theory, model: Model) -> dict[str, str]:
    """For some envelopes that the MIM lacks, its variable."""
    if not (wanted := theory.envelopes.keys() - model.by_name.keys()):
        return {}
    own, hidden = theory.cpf.variables, model.by_name.keys() - theory.variables.keys()
    ours = _faces((form for s in theory.statements if s.defines in wanted for form in s.faces), wanted, own)
    theirs = _faces((row.form for row in model.rows if not hidden.isdisjoint(row.names)), hidden, own)
    users: dict[tuple[Affine, bool], list[Side]] = {}
    for side, face in ((side, face) for side, faces in theirs.items() for face in faces):
        users.setdefault((face, side[1]), []).append(side)
    pairs = []
    for side, faces in ours.items():
        shared = Counter(other for face in faces for other in users.get((face, side[1]), ()))
        pairs += [
            (len(faces) + len(theirs[other]) - 2 * n, side, other) for other, n in shared.items() if 2 * n > len(faces)
        ]
    found: dict[str, str] = {}
    for _, side, other in sorted(pairs):
        # The threshold in `e[t] >= x[t] - v` has no face of its own.
        rests = ((rest, theirs[other].get(face, Affine())) for face, rest in ours[side].items())
        beside = [(a.names[0], b.names[0]) for a, b in rests if len(a.terms) == len(b.terms) == 1]
        if side[0] not in found and other[0] not in found.values():
            for name, alias in [(side[0], other[0]), *beside]:
                found |= {name: alias} if name in wanted and alias in hidden and alias not in found.values() else {}
    return found


def _faces(forms: Iterable[Affine], names: Set[str], own: Container[str]) -> dict[Side, Faces]:
    """By these forms, which are at most zero. A variable that another one limits has all its faces too."""
    found, inner = dict[Side, Faces](), list[tuple[Side, Side]]()
    for form in forms:
        for name in filter(names.__contains__, form.names) if len(names & set(form.names)) <= 2 else ():
            face, side = form.solve_for(name), (name, form[name] > 0)
            known = Affine(tuple(term for term in face.terms if term[0] in own), face.constant)
            if known.terms:
                found.setdefault(side, {})[known] = face - known
            elif face.terms and face == Affine.name(face.names[0]):
                inner.append((side, (face.names[0], side[1])))
    for side, other in inner:
        found.setdefault(side, {}).update(found.get(other, {}))
    return found
