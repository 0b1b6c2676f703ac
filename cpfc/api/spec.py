"""A spec, and what can be done with it."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from html import escape
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

from cpfc.api.options import Numeric, Path, choice, numbers, width, within_floats
from cpfc.errors import FindingError, InputError, Place, did_you_mean
from cpfc.files import read_text, shipped, tidy
from cpfc.formats.tables import nested, read_table, split_key
from cpfc.language.cpf import Cpf
from cpfc.language.evaluate import evaluate
from cpfc.language.statements import check_overrides, elaborate, parameter_names, read_cpf
from cpfc.language.syntax import MAX_BYTES, Source, is_whole_model, kind, nodes, split_numbers, tokens
from cpfc.language.syntax import parse as parse_statements

if TYPE_CHECKING:
    from cpfc.api.mim import Mim
    from cpfc.api.whole import Simulation, Solution
    from cpfc.horizon.system import System

Params = Mapping[str, Any] | None
Data = Path | Mapping[str, Any] | Sequence[Path | Mapping[str, Any]] | None


def _sources(data: Data) -> Sequence[Path | Mapping[str, Any]]:
    return [data] if isinstance(data, str | os.PathLike | Mapping) else data or ()


class Spec:
    """A conditional piecewise function, or a whole model. Get one from `cpfc.load` or `cpfc.parse`."""

    def __init__(self, source: Source, params: Params = None, data: Data = None) -> None:
        self._source, self._statements = source, parse_statements(source, "cpf")
        self._whole = is_whole_model(self._statements)
        self.warnings = list(map(str, split_numbers(source, self._statements)))
        if not isinstance(params or {}, Mapping):
            raise InputError("params must be a mapping", fix='write params={"name": value}')
        check_overrides(source, self._statements, params or {})
        given = {**self._read(data), **{name: nested(value, name) for name, value in (params or {}).items()}}
        names = parameter_names(self._statements)
        self._given = {key: value for key, value in given.items() if split_key(key)[0] in names}
        self._fixed = {key: value for key, value in given.items() if key not in self._given}
        if not self._whole:
            self._cpf  # noqa: B018  (a spec's errors come at once; a model's when it is unrolled)

    def _declared(self, role: str) -> tuple[str, ...]:
        return tuple(str(tokens(part)[0]) for s in self._statements if kind(s) == role for part in nodes(s)[:-1])

    def _read(self, data: Data) -> dict[str, Any]:
        known, result = [*parameter_names(self._statements), *self.inputs, *self.outputs], {}
        for item in _sources(data):
            if isinstance(item, Mapping):
                # Python rewrites the names of keyword arguments, so that a micro sign arrives as a Greek mu.
                spelled = {unicodedata.normalize("NFKC", name): name for name in known}
                result.update({spelled.get(key, key): nested(value, key) for key, value in item.items()})
            elif not isinstance(item, str | os.PathLike):
                raise InputError("data must be files or mappings", fix='write {"name": values}')
            else:
                table, notes = read_table(item, known)
                result.update(table)
                self.warnings += map(str, notes)
        return result

    @cached_property
    def _cpf(self) -> Cpf:
        if self._whole:
            cause, fix = "this is a whole model, not a single function", "put the rule in a spec of its own"
            raise InputError(cause, Place(self._source.file), fix)
        single = {name: v[0] if isinstance(v, list) and len(v) == 1 else v for name, v in self._given.items()}
        return elaborate(self._source, self._statements, numbers(single))

    @cached_property
    def _system(self) -> System:
        from cpfc.horizon import data, unroll

        return unroll.unroll(
            self._source, self._statements, data.parameters(self._given, parameter_names(self._statements))
        )

    def _pinned(self) -> System:
        from cpfc.api.whole import pinned
        from cpfc.horizon.data import inputs

        return pinned(self._system, inputs(self._system, self._fixed))

    @property
    def inputs(self) -> tuple[str, ...]:
        return self._declared("input")

    @property
    def outputs(self) -> tuple[str, ...]:
        return self._declared("output")

    @property
    def params(self) -> dict[str, Fraction]:
        """The parameters of a single function, with their values."""
        return dict(self._cpf.parameters)

    def evaluate(self, /, **inputs: Any) -> dict[str, Fraction]:
        """The outputs at these inputs, exactly. Raises `FindingError` where the spec forbids the point."""
        if not self._whole:
            return evaluate(self._cpf, numbers(self._read(inputs)))
        simulation = self.simulate(inputs)
        if simulation.broken:
            raise FindingError("not allowed", simulation.broken[0])
        return {name: value for name, value in simulation.values.items() if split_key(name)[0] in self.outputs}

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
        choice("method", method, ("auto", "fmb", "bmb"))
        choice("goal", goal, ("small", "tight"))
        size = width(boundary, epsilon)
        if self._whole:
            from cpfc.api.whole import WholeMim
            from cpfc.horizon.program import program_of

            if (method, goal, indicators, symbolic) != ("auto", "small", False, False):
                fix = "leave out the method, goal, indicators and symbolic options"
                raise InputError("a whole model has one formulation, in numbers", fix=fix)
            return WholeMim(program_of(self._pinned(), boundary == "closed", float(size) if size else None))

        from cpfc.api.mim import Mim
        from cpfc.compiler import compile_cpf

        if indicators and (method, goal) != ("auto", "small"):
            raise InputError("indicator constraints are a method of their own", fix="leave out the method and goal")
        compilation = compile_cpf(self._cpf, method, goal, boundary, size, indicators)
        return Mim(compilation, symbolic, {"boundary": boundary, "epsilon": size})

    @within_floats()
    def simulate(self, data: Data = None, /, **inputs: Any) -> Simulation:
        """Evaluate the rules in dependency order. Inputs are numbers or arrays, by name or from CSV or JSON files."""
        from cpfc.api.whole import Simulation
        from cpfc.horizon import data as matching
        from cpfc.horizon.replay import replay
        from cpfc.horizon.solving import TOLERANCE

        given = self._read([*_sources(data), inputs])
        if any(split_key(key)[0] in parameter_names(self._statements) for key in given):
            return Spec(self._source, None, {**self._given, **self._fixed, **given}).simulate()
        system = self._system
        values = matching.complete(system, matching.inputs(system, {**self._fixed, **given}))
        return Simulation(system, replay(system, values, TOLERANCE))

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
        from cpfc.horizon.backend import Backend

        choice("solver", solver, ("highs", "scip", "both"))
        choice("strategy", strategy, ("auto", "full"))
        size = width(boundary, epsilon)
        numeric = all(isinstance(value, Real) for value in (threads, gap, time_limit or 0))
        if not (numeric and 1 <= threads <= 1024 and 0 <= gap < 1e9 and (time_limit is None or time_limit > 0)):
            raise InputError("the threads and the time limit must be positive numbers, and the gap not negative")
        with Backend(solver, int(threads), time_limit) as backend:
            from cpfc.api.whole import solved
            from cpfc.horizon import data as matching

            system = self._pinned()
            given = {**self._read(start), **self._fixed}
            starts = [matching.complete(system, matching.inputs(system, given))] if start is not None else []
            return solved(
                system, backend, starts, boundary == "closed", float(size) if size else None, max(gap, 1e-9), strategy
            )

    def __str__(self) -> str:
        return self._source.text.strip("\n")

    def __repr__(self) -> str:
        return f"<Spec {self._source.file}: ({', '.join(self.inputs)}) -> ({', '.join(self.outputs)})>"

    def _repr_html_(self) -> str:
        return f"<pre>{escape(str(self))}</pre>"


def with_params(spec: Spec, overrides: Mapping[str, Fraction]) -> Cpf:
    cpf = spec._cpf
    return read_cpf(cpf.source, {**cpf.overrides, **overrides}) if overrides else cpf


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
