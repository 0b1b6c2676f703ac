"""Certificates as JSON: the spec, the MIM, what is given up, and the proofs of both directions."""

from __future__ import annotations

import json
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from cpfc.algebra.affine import Affine
from cpfc.algebra.formula import All, Formula, Some
from cpfc.algebra.model import split_key
from cpfc.algebra.rows import Row
from cpfc.algebra.steps import Add, Branch, Split, Step, Witness
from cpfc.errors import FindingError, InputError, Place
from cpfc.formats.json_reader import Fields, read_data
from cpfc.formats.json_writer import Data, model_data, point
from cpfc.language.data import flattened, inputs, parameters
from cpfc.language.splitting import in_parts
from cpfc.language.statements import read_cpf
from cpfc.language.syntax import Source
from cpfc.logic.bands import bands_of
from cpfc.logic.theory import theory_of
from cpfc.proof.checker import Certificate
from cpfc.proof.claims import Pairing

FORMATS = "cpfc-certificate/1", "cpfc-certificate/2"  # the second has arrays, an objective, fixed inputs or cut terms
_MAX_DEPTH, _MAX_SIZE = 320, 10**7  # of a formula, which the table could otherwise double at every line


def write_certificate(certificate: Certificate) -> str:
    theory, table = certificate.pairing.theory, dict[Formula, int]()
    cpf, facts = theory.cpf, list[Data]()

    def index(formula: Formula) -> int:
        if formula not in table:
            if isinstance(formula, Row):
                terms = {name: str(coefficient) for name, coefficient in formula.terms}
                facts.append({"terms": terms, "sense": "<" if formula.strict else "<=", "rhs": str(formula.bound)})
            else:
                facts.append({"and" if isinstance(formula, All) else "or": [index(part) for part in formula.parts]})
            table[formula] = len(facts) - 1
        return table[formula]

    def encode(step: Step) -> Data:
        match step:
            case Add(multipliers):
                return {"add": [[index(row), str(weight)] for row, weight in multipliers]}
            case Split(options):
                return {"split": index(options)}
            case Branch(row):
                return {"branch": index(row)}
            case Witness(values):
                return {"witness": {n: {"terms": point(dict(v.terms)), "constant": str(v.constant)} for n, v in values}}

    positions = {(band.comparison, band.side): number for number, band in enumerate(bands_of(theory))}
    data = {
        "format": FORMATS[cpf.indexed or bool(cpf.fixed or theory.cut or cpf.is_split)],
        "spec": cpf.source.text,
        "params": point(flattened(cpf.overrides)),
        **({"fixed": point(cpf.fixed)} if cpf.fixed else {}),
        **({"cut": sorted(theory.cut)} if theory.cut else {}),
        **({"split": True} if cpf.is_split else {}),
        "boundary": "closed" if certificate.closed else "gap",
        "bands": [{"band": positions[b.comparison, b.side], "epsilon": str(b.epsilon)} for b in certificate.bands],
        **model_data(certificate.pairing.model),
        "admits": [list(map(encode, proof)) for proof in certificate.admits],
        "cuts": [list(map(encode, proof)) for proof in certificate.cuts],
        "facts": facts,
    }

    def spread(value: object) -> str:
        listed = isinstance(value, list) and value
        return "[\n" + ",\n".join(f"  {json.dumps(item)}" for item in listed) + "\n ]" if listed else json.dumps(value)

    return "{\n" + ",\n".join(f' "{key}": {spread(value)}' for key, value in data.items()) + "\n}\n"


def read_certificate(source: Source) -> Certificate:
    """A file that is no certificate is unusable. One that says it is, and is damaged, is a bad certificate."""
    data, reader = read_data(source), _Reader(source.file)
    reader.word(data, "format", FORMATS)
    try:
        return reader.certificate(data)
    except InputError as error:
        raise FindingError("bad certificate", error.cause, Place(source.file)) from None


class _Reader(Fields):
    def __init__(self, file: str) -> None:
        super().__init__(file)
        self.facts: list[Formula] = []

    def certificate(self, data: Any) -> Certificate:
        given, fixed = (
            {name: self.number(value, name) for name, value in self.typed(own, dict, "the data").items()}
            for own in (self.get(data, "params", dict), data.get("fixed", {}))
        )
        overrides = parameters(given, [split_key(name)[0] for name in given])
        cpf = read_cpf(Source("the spec", self.get(data, "spec", str)), overrides)
        cpf = in_parts(cpf) if data.get("split") is True else cpf
        cut = [self.typed(name, str, "a cut term") for name in self.typed(data.get("cut", []), list, "'cut'")]
        theory, model = theory_of(cpf.pinned(inputs(cpf, fixed)), cut), self.model(data)
        if model.objective and theory.objective and model.objective != theory.objective:
            raise self.wrong("the objective", "that of the spec")
        possible, bands = bands_of(theory), []
        for entry in self.get(data, "bands", list):
            band = self.pick(possible, self.get(entry, "band", Fraction))
            bands.append(band.widened(self.number(entry.get("epsilon"), "'epsilon'")))
        depths: list[int] = []
        for entry in self.get(data, "facts", list):
            self.facts.append(fact := self.fact(self.typed(entry, dict, "a fact")))
            parts = () if isinstance(fact, Row) else entry.get("and", entry.get("or"))
            depths.append(1 + max((depths[int(part)] for part in parts), default=0))
            if not isinstance(fact, Row) and (depths[-1] > _MAX_DEPTH or fact.size > _MAX_SIZE):
                raise self.wrong("a fact", "within the limits on size and depth")
        admits, cuts = (
            [list(map(self.step, self.typed(proof, list, "a proof"))) for proof in self.get(data, key, list)]
            for key in ("admits", "cuts")
        )
        closed = self.word(data, "boundary", ("gap", "closed")) == "closed"
        return Certificate(Pairing(theory, model), closed, tuple(bands), admits, cuts)

    def pick(self, listed: Sequence[Any], position: object, type: type = object) -> Any:
        number = self.typed(position, Fraction, "a position")
        if number.denominator > 1 or not 0 <= number < len(listed) or not isinstance(listed[int(number)], type):
            raise self.wrong(f"position {number}", "that of an earlier entry of the right kind")
        return listed[int(number)]

    def affine(self, data: object, constant: Fraction) -> Affine:
        return self.form(data, constant, self.get(data, "terms", dict))

    def fact(self, data: Data) -> Formula:
        for key, join in (("and", All), ("or", Some)):
            if key in data:
                return join(tuple(self.pick(self.facts, part) for part in self.get(data, key, list)))
        strict = self.word(data, "sense", ("<", "<=")) == "<"
        return Row.of(self.affine(data, -self.number(data.get("rhs"), "'rhs'")), strict)

    def step(self, data: object) -> Step:
        match data:
            case {"add": list(pairs)} if all(isinstance(pair, list) and len(pair) == 2 for pair in pairs):
                weights = [(self.pick(self.facts, row, Row), self.number(w, "a multiplier")) for row, w in pairs]
                if all(weight.denominator == 1 for _, weight in weights):
                    return Add(tuple((row, int(weight)) for row, weight in weights))
            case {"split": position}:
                return Split(self.pick(self.facts, position, Some))
            case {"branch": position}:
                return Branch(self.pick(self.facts, position, Row))
            case {"witness": dict(values)}:
                constants = {name: self.number(self.get(v, "constant", str), "") for name, v in values.items()}
                return Witness(tuple((name, self.affine(values[name], constants[name])) for name in sorted(values)))
        raise self.wrong("a step", "'add' with whole multipliers, 'split', 'branch' or 'witness'")
