"""Step 5: proves both directions from the spec and the finished rows alone.

Each claim is first tried with the facts near it, which keeps a chain of rules linear. A proof from some
facts is a proof; only a point that satisfies all of them is a counterexample.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from math import ceil, floor

from cpfc.algebra.affine import fraction
from cpfc.algebra.budget import Budget
from cpfc.algebra.formula import FALSE, All, Formula, Some, conjuncts, names_in, rounded
from cpfc.algebra.glop import Glop
from cpfc.algebra.rounding import roundest
from cpfc.algebra.rows import Point, Row, bound_rows
from cpfc.algebra.search import Search
from cpfc.algebra.steps import Step, Witness
from cpfc.errors import FindingError, InternalError, UndecidedError
from cpfc.language.feedback import circuits_of
from cpfc.language.propagation import written_bounds
from cpfc.language.ranges import as_interval
from cpfc.logic.bands import Band
from cpfc.logic.survey import is_small
from cpfc.proof.checker import check_proofs
from cpfc.proof.choices import Choice, choice_of, unfolded
from cpfc.proof.claims import Claim, Pairing, beyond
from cpfc.proof.witness import Witnesses

STEPS, _LEMMA_STEPS, _LAYER_STEPS = 600_000, 500, 10_000
_WALKED_VALUES = 16  # of one integer variable
_WALKED_INPUTS = 5
_CROWD = 4  # other statements on a claim's variables, above which it is first tried without them
_COMMON, _RING = 16, 200  # groups of facts on one name, and around one layer
Proofs = tuple[tuple[Step, ...], ...]


@dataclass(frozen=True)
class Counterexample:
    point: dict[str, Fraction]
    claim: Claim


def admitted(pairing: Pairing, closed: bool, steps: int = STEPS, far: bool = True) -> Proofs | Counterexample:
    """Is a forbidden point admitted? Every 0-1 combination is walked, as a tree."""
    facts, claims = pairing.admitting(closed)
    whole, groups, choices = pairing.model.integers, list[list[Formula]](), list[Choice]()
    for block in (own.rows for own in pairing.blocks):
        if choice := choice_of(pairing, block):
            choices.append(choice)
        groups.append([choice.options, *choice.others] if choice else [rounded(row, whole) for row in block])
    if choices:
        visible = (fact for fact in facts if fact.names.isdisjoint(pairing.hidden))
        facts = list(dict.fromkeys([*(fact for group in groups for fact in group), *visible]))
    prover = _Prover(pairing, facts, groups, Budget(steps, "the proof that nothing wrong is admitted"), choices)
    return prover.prove(claims, walking=True, far=far)


def admitted_exactly(pairing: Pairing, closed: bool, steps: int = STEPS) -> Proofs | Counterexample | None:
    """Likewise, where second values on thresholds count as faults.

    If `closed` accepts them anyway, None says that there may be one: in a long model, an example is as hard to find as
    any of its points.
    """
    if not (closed and pairing.theory.cpf.indexed) or is_small(pairing.theory.cpf):
        return admitted(pairing, False, steps)
    with suppress(UndecidedError):
        return admitted(pairing, False, steps, far=False)
    return None


def cut_off(pairing: Pairing, bands: Sequence[Band], steps: int = STEPS) -> Proofs | Counterexample:
    """Is an allowed point cut off? Each region gets values for the added variables that satisfy every row."""
    facts, claims = pairing.cutting(bands)
    result = _cutting_prover(pairing, facts, steps).prove(claims, walking=False)
    if isinstance(result, Counterexample) and (block := pairing.layered.get(min(result.claim.hidden, default=""))):
        whole = replace(result.claim, hidden=block.hidden, rows=block.rows)
        if Witnesses(whole, Budget(steps, "a point that may be cut off"), None).complete(Point.of(result.point)):
            raise UndecidedError("the added variables cannot be given their values one step after another")
    return result


def plainly_kept(pairing: Pairing) -> Proofs | None:
    """If the facts near each claim show that no point is cut off, even in a band. It stops at the first doubt."""
    facts, claims = pairing.cutting(())
    with suppress(UndecidedError):
        result = _cutting_prover(pairing, facts, STEPS).prove(claims, False, far=False)
        return None if isinstance(result, Counterexample) else result
    return None


def with_lemmas(pairing: Pairing) -> Pairing:
    """With the derived bounds that the MIM lacks, as far as the facts near each prove it.

    Without `toll[t] <= 6`, an M on `sum(toll)` is only proved by going through every combination of the tolls' cases.
    """
    theory, model, wanted = pairing.theory, pairing.model, dict[str, list[Row]]()
    spans, guessed = written_bounds(theory.cpf)[0], [name for name in pairing.aliases if name in theory.envelopes]
    for name, span in [*spans.items(), *((name, spans[theory.envelopes[name]]) for name in guessed)]:
        if name in theory.variables and name not in theory.cpf.free:
            known = model.by_name[name].rows if name in model.by_name else ()
            wanted[name] = list(beyond(bound_rows(name, as_interval(span)), known))
    if not (guessed or any(wanted[name] for name in theory.cpf.rules)):
        return pairing
    facts, claims = replace(pairing, lemmas=wanted).cutting(())
    bounds = [claim for claim in claims if claim.gives and claim.names == {claim.about}]
    proved = _cutting_prover(pairing, facts, 0).easy_ones(bounds)
    return replace(pairing, lemmas={name: [row for row in rows if row in proved] for name, rows in wanted.items()})


def _cutting_prover(pairing: Pairing, facts: list[Formula], steps: int) -> _Prover:
    groups = [[fact] for fact in facts if not _is_bound(fact)]
    return _Prover(pairing, facts, groups, Budget(steps, "the proof that nothing right is cut off"), ())


def recheck(pairing: Pairing, closed: bool, bands: Sequence[Band], admits: Proofs, cuts: Proofs) -> None:
    """Put the proofs through the certificate checker, so that no verdict rests on the search being right."""
    try:
        check_proofs(pairing, closed, bands, admits, cuts)
    except FindingError as error:
        raise InternalError(f"the proof does not check: {error.cause}") from None


def _is_bound(fact: Formula) -> bool:
    return isinstance(fact, Row) and len(fact.terms) == 1


class _Prover:
    def __init__(
        self,
        pairing: Pairing,
        facts: list[Formula],
        groups: list[list[Formula]],
        budget: Budget,
        choices: Sequence[Choice],
    ) -> None:
        self._choices, self._options = choices, {choice.options for choice in choices}
        self._pairing, self._budget, self._glop = pairing, budget, Glop()
        self._local = pairing.hidden.difference(pairing.layered)  # variables that tie no groups together
        self._facts: list[Formula] = []
        self._bounds: dict[str, list[Formula]] = {}
        self._groups: list[tuple[frozenset[str], list[Formula]]] = []
        self._touching: dict[str, list[int]] = {}
        self._learn(facts, groups)
        self._order = {s.defines: i for i, s in enumerate(pairing.theory.statements) if s.defines}

    def _learn(self, facts: Sequence[Formula], groups: Iterable[list[Formula]]) -> None:
        self._facts += facts
        for fact in filter(_is_bound, facts):
            self._bounds.setdefault(min(fact.names), []).append(fact)
        for group in groups:
            names = names_in(group) - self._local
            for name in names:
                self._touching.setdefault(name, []).append(len(self._groups))
            self._groups.append((names, group))

    def prove(self, claims: Sequence[Claim], walking: bool, far: bool = True) -> Proofs | Counterexample:
        proofs = []
        for claim in claims:
            result = self._settle(claim, walking, far)
            if isinstance(result, Counterexample):
                return result
            proofs.append(result)
            self._learn(claim.gives, ([fact] for fact in claim.gives if not _is_bound(fact)))
        return tuple(proofs)

    def easy_ones(self, claims: Sequence[Claim]) -> set[Formula]:
        """What those claims give that are quickly proved."""
        found, failures = set[Formula](), 0
        for claim in claims:
            self._budget.left = _LEMMA_STEPS
            try:
                self.prove([claim], walking=False, far=False)
                found.update(claim.gives)
            except UndecidedError:
                if (failures := failures + _LEMMA_STEPS - self._budget.left) > STEPS // 50:
                    break
        return found

    def _settle(self, claim: Claim, walking: bool, far: bool) -> tuple[Step, ...] | Counterexample:
        choice = choice_of(self._pairing, claim.rows)
        witnesses = Witnesses(claim, self._budget, choice) if claim.hidden else None
        walk: tuple[tuple[str, int, int], ...] = ()
        given = self._covering(claim) if claim.is_layer else []
        denial = [*claim.denial, *(claim.failure(dict(witness.values)) for witness in given)]
        for facts, near in self._stages(claim, walking, far):
            if not (near or far):
                raise UndecidedError("the facts nearby do not settle a claim")
            walk = self._walk(claim, facts) if walking and near else walk
            eager = self._eager(claim) if witnesses and not given else frozenset()
            search = Search(claim.integers, self._budget, self._glop.extend, eager, walk, witnesses)
            # A wider search seldom finds its way back to the doubtful end of a long sum, so it looks there first.
            doubtful = (
                witnesses.stuck_in if witnesses and not (choice or given) and len(claim.names) > 2 * _CROWD else ()
            )
            if doubtful and isinstance(result := search.decide([*doubtful, *denial, *facts]), Point):
                continue
            if not isinstance(result := search.decide([*denial, *facts]), Point):
                return (*given, *(unfolded(result.steps, self._choices) if self._choices else result.steps))
        assert isinstance(result, Point)
        names = [
            *self._pairing.theory.cpf.free,
            *self._pairing.theory.variables,
            *self._pairing.model.by_name,
        ]
        cell = [*claim.denial, *facts, *(witnesses.stuck_in if witnesses else ())]
        point = roundest(
            result,
            cell,
            dict.fromkeys(names),
            claim.integers,
            lambda p: not (witnesses and witnesses.complete(p)),
        )
        pinned = {name: fraction(v) for own in self._choices for name, v in own.pinned_at(point).items()}
        own = {alias: point.at(name) for name, alias in self._pairing.aliases.items()}
        return Counterexample(point.on(names) | pinned | own, claim)

    def _covering(self, claim: Claim) -> list[Witness]:
        """Wherever a layer has values at all, one of these serves. That they all fail gives the search its aim."""
        bounds = (bound for name in sorted(claim.names) for bound in self._bounds.get(name, ()))
        budget = Budget(_LAYER_STEPS, "the values of one step's added variables")
        search = Search(claim.integers, budget, self._glop.extend, excuse=Witnesses(claim, budget, None))
        found = search.decide([*claim.rows, *bounds])
        self._budget.spend(_LAYER_STEPS - budget.left)
        steps = [] if isinstance(found, Point) else found.steps
        return list(dict.fromkeys(step for step in steps if isinstance(step, Witness)))

    def _stages(self, claim: Claim, walking: bool, far: bool) -> Iterator[tuple[list[Formula], bool]]:
        """Ever more facts: those on what the claim defines, those inside its variables, those beside them, and all."""
        statements = self._pairing.theory.statements
        names = claim.names
        last = max((name for name in names if name in self._order), key=self._order.__getitem__, default="")
        if not walking and last:
            names |= statements[self._order[last]].names
        for stage in self._neighbourhoods(names, last, far, is_bound=len(claim.names) == 1 and not walking):
            mentioned = sorted(names.union(*(self._groups[index][0] for index in stage)))
            bounds = (bound for name in mentioned for bound in self._bounds.get(name, ()))
            yield [*(fact for index in stage for fact in self._groups[index][1]), *bounds], True
            if FALSE in claim.denial:
                return
        yield [*self._by_distance(claim.names), *self._facts], False

    def _neighbourhoods(self, names: frozenset[str], last: str, far: bool, is_bound: bool) -> Iterator[list[int]]:
        """Groups of facts. In a crowd, those that mention `last`, which the claim defines, are tried alone first."""
        near, own, layered = self._around(names), self._around([last]), self._pairing.layered.keys()
        inside = [index for index in near if self._groups[index][0] <= names]
        if own and len(set(inside).difference(own)) > _CROWD:
            yield (defining := sorted(set(inside).intersection(own)))
            long = [index for index in inside if len(self._groups[index][0]) > _CROWD and index not in defining]
            if long and len(inside) - len(defining) - len(long) > _CROWD:  # a sum's band, without those of its terms
                yield [*defining, *long]
        yield inside
        if layers := {index for index in near if not layered.isdisjoint(self._groups[index][0])}.difference(inside):
            yield sorted(layers.union(inside))
        for circuit in self._circuits(last) if is_bound else ():
            yield [index for index in self._around(circuit) if self._groups[index][0] <= circuit]
        for index in (index for index in near if self._groups[index][1][0] in self._options):
            if self._groups[index][0] > names:  # a joint hull has all the rules of its stage
                yield [*inside, index]
        covering = [index for index in own if self._groups[index][0] > names]
        if covering and len(own) - len(covering) > _CROWD:  # a part that was joined with another
            yield [*inside, *covering]
        beside = self._beside(names, self._rare(names))
        if not set(own) <= set(inside) and len(beside) - len(own) > _CROWD:
            yield own
        if len(beside) > len(inside):
            yield beside
        if any(not layered.isdisjoint(self._groups[index][0]) for index in beside):
            yield from self._rings(beside)
        if far and len(every := self._beside(names, names)) > len(beside):
            yield every

    def _rings(self, stage: list[int]) -> Iterator[list[int]]:
        """Ever further out, since a counter can look many steps back."""
        size = len(stage)
        while len(stage) < min(_RING, len(self._groups) // 2):
            names = frozenset().union(*(self._groups[index][0] for index in stage))
            if len(wider := self._beside(names, self._rare(names))) <= len(stage):
                return
            if 2 * len(stage := wider) >= 3 * size:
                yield stage
                size = len(stage)

    def _rare(self, names: Iterable[str]) -> list[str]:
        """A name that every pass mentions, such as a capacity, would bring in the whole model."""
        return [name for name in names if len(self._touching.get(name, ())) <= _COMMON]

    def _circuits(self, name: str) -> Iterator[frozenset[str]]:
        """The variables of the statements from which the bounds of a state were derived."""
        theory = self._pairing.theory
        for circuit in circuits_of(theory.cpf, name) if name in theory.cpf.rules else ():
            yield frozenset().union(*(theory.statements[self._order[n]].names for n in circuit if n in self._order))

    def _beside(self, names: frozenset[str], through: Iterable[str]) -> list[int]:
        """The groups within the names and the neighbours of some of them."""
        wider = names.union(*(self._groups[index][0] for index in self._around(through)))
        return [index for index in self._around(wider) if self._groups[index][0] <= wider]

    def _around(self, names: Iterable[str]) -> list[int]:
        return sorted({index for name in names for index in self._touching.get(name, ())})

    def _by_distance(self, names: Iterable[str]) -> list[Formula]:
        queue, seen = sorted(names), dict[int, None]()
        for name in queue:
            for index in self._touching.get(name, ()):
                if index not in seen:
                    seen[index] = None
                    queue += sorted(self._groups[index][0])
        return [fact for index in seen for fact in self._groups[index][1]]

    def _walk(self, claim: Claim, facts: Sequence[Formula]) -> tuple[tuple[str, int, int], ...]:
        pairing, names = self._pairing, names_in(facts)
        inputs = [v for v in pairing.model.variables if v.name in claim.names and v.is_binary]
        if len(inputs) > _WALKED_INPUTS:
            inputs = [v for v in inputs if v.name in self._order][-1:]
        added = [v for v in pairing.model.variables if v.name in names and v.name in self._local and v.is_integer]
        added.sort(key=lambda v: (len(v.name), v.name))  # z9 before z10, in whatever order a file has them
        ranges = [
            (v.name, ceil(v.lower), floor(v.upper))
            for v in [*inputs, *added]
            if v.lower is not None and v.upper is not None
        ]
        return tuple(entry for entry in ranges if 0 < entry[2] - entry[1] < _WALKED_VALUES)

    def _eager(self, claim: Claim) -> frozenset[Formula]:
        """The choices among conclusions. Once they are made, one witness tends to serve a whole region."""
        eager: set[Formula] = set()
        for statement in self._pairing.theory.statements:
            if statement.names <= claim.names:
                pending = list(conjuncts(statement.follows))
                eager.update(pending)
                while pending:
                    part = pending.pop()
                    if isinstance(part, All | Some) and statement.defines in part.names:
                        eager.add(part)
                        pending += part.parts
        return frozenset(eager)
