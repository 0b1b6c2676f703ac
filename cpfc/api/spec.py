"""A spec, and what can be done with it."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Mapping
from fractions import Fraction
from html import escape
from typing import TYPE_CHECKING, Literal

from cpfc.api.options import Numeric, Path, choice, numbers, width
from cpfc.errors import InputError, did_you_mean
from cpfc.files import read_text, shipped, tidy
from cpfc.language.cpf import Cpf
from cpfc.language.evaluate import evaluate
from cpfc.language.statements import read_cpf
from cpfc.language.syntax import MAX_BYTES, Source

if TYPE_CHECKING:
    from cpfc.api.mim import Mim


class Spec:
    """A conditional piecewise function. Get one from `cpfc.load` or `cpfc.parse`."""

    def __init__(self, cpf: Cpf) -> None:
        self._cpf = cpf

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(name for name, variable in self._cpf.variables.items() if variable.role == "input")

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(name for name, variable in self._cpf.variables.items() if variable.role == "output")

    @property
    def params(self) -> dict[str, Fraction]:
        return dict(self._cpf.parameters)

    def evaluate(self, /, **inputs: Numeric) -> dict[str, Fraction]:
        """The outputs at these inputs, exactly. Raises `FindingError` where the spec forbids the point."""
        # Python rewrites the names of keyword arguments, so that a micro sign arrives as a Greek mu.
        spelled = {unicodedata.normalize("NFKC", name): name for name in self._cpf.variables}
        given = {n if n in self._cpf.variables else spelled.get(n, n): value for n, value in inputs.items()}
        return evaluate(self._cpf, numbers(given))

    def compile(
        self,
        method: Literal["auto", "fmb", "bmb"] = "auto",
        *,
        goal: Literal["small", "tight"] = "small",
        boundary: Literal["gap", "closed"] = "gap",
        epsilon: Numeric | None = None,
        indicators: bool = False,
    ) -> Mim:
        """A MIM that is proved equivalent. Raises `FindingError` on a gap or a conflict."""
        from cpfc.api.mim import Mim
        from cpfc.compiler import compile_cpf

        choice("method", method, ("auto", "fmb", "bmb"))
        choice("goal", goal, ("small", "tight"))
        if indicators and (method, goal) != ("auto", "small"):
            raise InputError("indicator constraints are a method of their own", fix="leave out the method and goal")
        return Mim(compile_cpf(self._cpf, method, goal, boundary, width(boundary, epsilon), indicators))

    def __str__(self) -> str:
        return self._cpf.source.text.strip("\n")

    def __repr__(self) -> str:
        return f"<Spec {self._cpf.source.file}: ({', '.join(self.inputs)}) -> ({', '.join(self.outputs)})>"

    def _repr_html_(self) -> str:
        return f"<pre>{escape(str(self))}</pre>"


def with_params(spec: Spec, overrides: Mapping[str, Fraction]) -> Cpf:
    cpf = spec._cpf
    return read_cpf(cpf.source, {**cpf.overrides, **overrides}) if overrides else cpf


def parse(text: str, *, params: Mapping[str, Numeric] | None = None) -> Spec:
    """Read a spec from text. `params` overrides its `param` lines."""
    return Spec(read_cpf(Source("<text>", tidy(text)), numbers(params)))


def load(path: Path, *, params: Mapping[str, Numeric] | None = None) -> Spec:
    """Read a `.cpf` file, or the shipped spec of that name if there is no such file."""
    if isinstance(path, str) and path.isidentifier() and not os.path.exists(path):
        return builtin(path, params=params)
    return Spec(read_cpf(Source(str(path), read_text(path, MAX_BYTES)), numbers(params)))


def builtin(name: str, *, params: Mapping[str, Numeric] | None = None) -> Spec:
    """A shipped spec by name, such as `merge` or `storage_3band`."""
    paths = {
        path.stem: path for folder in ("paper", "rules") for path in sorted(shipped("specs").glob(f"{folder}/*.cpf"))
    }
    if name not in paths:
        fix = did_you_mean(name, paths, f"the shipped specs are: {', '.join(paths)}")
        raise InputError(f"there is no file or shipped spec '{name}'", fix=fix)
    return Spec(read_cpf(Source(paths[name].name, read_text(paths[name], MAX_BYTES)), numbers(params)))
