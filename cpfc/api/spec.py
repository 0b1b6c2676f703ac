"""A spec, and what can be done with it."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any, Literal

from cpfc.algebra.affine import Number
from cpfc.algebra.model import split_key
from cpfc.api.options import Numeric, Path, check_solving, choice, width, within_floats
from cpfc.errors import InputError, UndecidedError, did_you_mean
from cpfc.files import read_text, shipped, tidy
from cpfc.formats.frames import is_table, nested
from cpfc.formats.tables import read_frame, read_table
from cpfc.language.cpf import Cpf
from cpfc.language.data import complete, parameters
from cpfc.language.data import inputs as inputs_in
from cpfc.language.evaluate import evaluate
from cpfc.language.forms import rounds
from cpfc.language.statements import check_overrides, elaborate, parameter_names
from cpfc.language.syntax import MAX_BYTES, Source, is_whole_model, kind, nodes, split_numbers, tokens
from cpfc.language.syntax import parse as parse_statements
from cpfc.progress import OutOfTimeError, within

if TYPE_CHECKING:
    from cpfc.api.mim import Mim
    from cpfc.api.results import Simulation, Solution

Params = Mapping[str, Any] | None
Data = Path | Mapping[str, Any] | Sequence[Any] | Any  # the last for the tables of pandas and xarray


def _sources(data: Any) -> Sequence[Any]:
    return [data] if isinstance(data, str | os.PathLike | Mapping) or is_table(data) else data or ()


def _stamped(cpf: Cpf, closed: bool, epsilon: Fraction | None) -> Mim | None:
    """None if a part is too intricate for a template. A search may still do it, and the other way round."""
    from cpfc.api.stamped import StampedMim
    from cpfc.stamping.program import program_of

    with suppress(UndecidedError):
        return StampedMim(program_of(cpf, closed, epsilon))
    return None


def _with_hulls(cpf: Cpf, closed: bool, epsilon: Fraction | None) -> Mim | None:
    """None unless the model has stages, and some of them get a joint hull."""
    from cpfc.api.stamped import HullMim
    from cpfc.language.stages import stages_of
    from cpfc.stamping.program import program_of
    from cpfc.stamping.tightening import tightened

    with suppress(UndecidedError):
        if cpf.indexed and (stages := stages_of(cpf)) and stages.width:
            tight = tightened(program := program_of(cpf, closed, epsilon), stages)
            return HullMim(program, tight) if tight.hulls else None
    return None


class Spec:
    """A conditional piecewise function, or a whole model. Get one from `cpfc.load` or `cpfc.parse`."""

    def __init__(self, source: Source, params: Params = None, data: Data = None) -> None:
        self._source, self._statements = source, parse_statements(source, "cpf")
        statements = self._statements
        self.warnings = list(map(str, split_numbers(source, statements)))
        self._names = parameter_names(statements)
        if not isinstance(params or {}, Mapping):
            raise InputError("params must be a mapping", fix='write params={"name": value}')
        check_overrides(source, statements, params or {})
        self._given = {**self._read(data), **{name: nested(value, name) for name, value in (params or {}).items()}}
        self._is_model = is_whole_model(statements)
        if not self._is_model:
            self._cpf  # noqa: B018  (a model may still be waiting for its data, so its errors come when it is used)

    def _declared(self, role: str) -> tuple[str, ...]:
        parts = (part for statement in self._statements if kind(statement) == role for part in nodes(statement)[:-1])
        return tuple(dict.fromkeys(str(tokens(part)[0]) for part in parts))

    def _read(self, data: Data) -> dict[str, Any]:
        known, result = [*self._names, *self.inputs, *self.outputs], {}
        for item in _sources(data):
            if is_table(item) or isinstance(item, str | os.PathLike):
                table, notes = (
                    read_table(item, known) if isinstance(item, str | os.PathLike) else read_frame(item, known)
                )
                result.update(table)
                self.warnings += map(str, notes)
            elif isinstance(item, Mapping):
                # Python rewrites the names of keyword arguments, so that a micro sign arrives as a Greek mu.
                spelled = {unicodedata.normalize("NFKC", name): name for name in known}
                result.update({str(spelled.get(key, key)): nested(value, key) for key, value in item.items()})
            else:
                raise InputError("data must be files, tables or mappings", fix='write {"name": values}')
        return result

    def _with(self, data: Mapping[str, Any]) -> Spec:
        """With those parameters of the data that are this spec's."""
        own = {key: value for key, value in data.items() if split_key(key)[0] in self._names}
        return Spec(self._source, None, self._given | own) if own else self

    @cached_property
    def _parameters(self) -> dict[str, Any]:
        return parameters(self._given, self._names)

    @cached_property
    def _cpf(self) -> Cpf:
        cpf = elaborate(self._source, self._statements, self._parameters)
        self.warnings += map(str, cpf.notes)
        return cpf

    def _inputs(self, *data: Mapping[str, Any]) -> dict[str, Number]:
        """Later data wins."""
        own = ({key: v for key, v in given.items() if split_key(key)[0] not in self._names} for given in data)
        return {name: value for given in own for name, value in inputs_in(self._cpf, given).items()}

    @cached_property
    def _pinned(self) -> Cpf:
        return self._cpf.pinned(self._inputs(self._given))

    @property
    def inputs(self) -> tuple[str, ...]:
        return self._declared("input")

    @property
    def outputs(self) -> tuple[str, ...]:
        return self._declared("output")

    @property
    def params(self) -> dict[str, Any]:
        """The parameters, with their values: fractions, or lists for an array."""
        return dict(self._cpf.parameters)

    def evaluate(self, /, **inputs: Any) -> dict[str, Fraction]:
        """The outputs at these inputs, exactly. Raises `FindingError` where the spec forbids the point."""
        given = self._read(inputs)
        spec = self._with(given) if self._is_model else self
        for name in given if spec is self else ():
            if name in self._names:
                raise InputError(f"'{name}' is a parameter", fix=f"change it with --set {name}=VALUE")
            if name in self._cpf.rules and not self._is_model:
                raise InputError(f"'{name}' is an output", self._cpf.declared_at(name), "give only the inputs")
        return evaluate(spec._cpf, complete(spec._cpf, spec._inputs(spec._given, given)))

    @within_floats()
    def compile(
        self,
        method: Literal["auto", "fmb", "bmb"] = "auto",
        *,
        goal: Literal["small", "tight"] = "small",
        boundary: Literal["gap", "closed"] = "gap",
        epsilon: Numeric | None = None,
        indicators: bool = False,
        symbolic: bool = False,
    ) -> Mim:
        """A MIM that is proved equivalent. Raises `FindingError` on a gap or a conflict."""
        from cpfc.api.mim import SearchedMim
        from cpfc.compiler import SEARCHED, compile_cpf, size_of, within_proof_limit

        choice("method", method, ("auto", "fmb", "bmb"))
        choice("goal", goal, ("small", "tight"))
        size, cpf = width(boundary, epsilon), self._pinned
        if indicators and (method, goal) != ("auto", "small"):
            raise InputError("indicator constraints are a method of their own", fix="leave out the method and goal")
        if symbolic and (cpf.indexed or cpf.fixed):
            raise InputError("parameters stay symbols only without arrays, data and an objective", fix="leave that out")
        if symbolic and (any(term.apart for term in cpf.terms.values()) or rounds(self._statements)):
            cause = "parameters stay symbols only with min, max, mid, abs, 'if' and 0-1 factors"
            raise InputError(cause, fix="compile it with numbers")
        is_plain = (method, goal, indicators, symbolic) == ("auto", "small", False, False)
        if is_plain and size_of(cpf) > SEARCHED and (mim := _stamped(cpf, boundary == "closed", size)):
            return mim
        if (method, goal) == ("auto", "tight") and (mim := _with_hulls(cpf, boundary == "closed", size)):
            return mim
        try:
            compilation = compile_cpf(within_proof_limit(cpf, "a search"), method, goal, boundary, size, indicators)
        except UndecidedError:
            if is_plain and size_of(cpf) <= SEARCHED and (mim := _stamped(cpf, boundary == "closed", size)):
                return mim
            raise
        return SearchedMim(compilation, symbolic, {"boundary": boundary, "epsilon": size})

    @within_floats()
    def simulate(self, data: Data = None, /, **inputs: Any) -> Simulation:
        """Evaluate the rules in dependency order. Inputs are numbers or arrays, by name or from CSV or JSON files."""
        from cpfc.api.results import Simulation
        from cpfc.solving.replay import Replayer

        given = self._read([*_sources(data), inputs])
        spec = self._with(given)
        replay = Replayer(spec._cpf)
        return Simulation(spec._cpf, replay(complete(spec._cpf, spec._inputs(spec._given, given))))

    @within_floats()
    def solve(
        self,
        *,
        solver: Literal["highs", "scip", "both"] = "highs",
        time_limit: float | None = None,
        threads: int = 1,
        gap: float = 1e-6,
        strategy: Literal["auto", "full"] = "auto",
        start: Data = None,
        boundary: Literal["gap", "closed"] = "gap",
        epsilon: Numeric | None = None,
    ) -> Solution:
        """Optimise the inputs. A time limit or Ctrl-C gives the best solution so far; `start` is one to beat."""
        from cpfc.algebra.backend import Backend

        check_solving(solver, threads, gap, time_limit)
        choice("strategy", strategy, ("auto", "full"))
        size = width(boundary, epsilon)
        with Backend(solver, int(threads), time_limit) as backend:
            from cpfc.api.results import out_of_time, solved

            try:
                with within(backend.seconds_left):
                    cpf = self._pinned
            except OutOfTimeError:
                return out_of_time(Cpf(self._source, {}, {}, {}))
            starts = [complete(cpf, self._inputs(self._read(start), self._given))] if start is not None else []
            return solved(cpf, backend, starts, boundary == "closed", size, max(gap, 1e-9), strategy)

    def __str__(self) -> str:
        return self._source.text.strip("\n")

    def __repr__(self) -> str:
        return f"<Spec {self._source.file}: ({', '.join(self.inputs)}) -> ({', '.join(self.outputs)})>"

    def _repr_html_(self) -> str:
        return f"<pre>{escape(str(self))}</pre>"


def parse(text: str, *, params: Params = None, data: Data = None) -> Spec:
    """Read a spec from text. `params` overrides its `param` lines. `data` gives parameters and fixes inputs."""
    return Spec(Source("<text>", tidy(text)), params, data)


def load(path: Path, *, params: Params = None, data: Data = None) -> Spec:
    """Read a `.cpf` file as `parse` reads text, or the shipped spec of that name if there is no such file."""
    if isinstance(path, str) and path.isidentifier() and not os.path.exists(path):
        return builtin(path, params=params, data=data)
    return Spec(Source(str(path), read_text(path, MAX_BYTES)), params, data)


def builtin(name: str, *, params: Params = None, data: Data = None) -> Spec:
    """A shipped spec by name, such as `merge` or `storage_3band`."""
    folders = ("paper", "rules", "models")
    paths = {path.stem: path for folder in folders for path in sorted(shipped("specs").glob(f"{folder}/*.cpf"))}
    if name not in paths:
        fix = did_you_mean(name, paths, f"the shipped specs are: {', '.join(paths)}")
        raise InputError(f"there is no file or shipped spec '{name}'", fix=fix)
    return Spec(Source(paths[name].name, read_text(paths[name], MAX_BYTES)), params, data)
