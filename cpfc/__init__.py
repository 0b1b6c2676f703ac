"""Compiles conditional piecewise functions to mixed-integer linear constraints, with proof."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from cpfc.errors import CpfcError, FindingError, InputError, InternalError, UndecidedError

if TYPE_CHECKING:
    from cpfc.adapters.for_scipy import SparseModel
    from cpfc.api.added import Added, Violation
    from cpfc.api.adding import add
    from cpfc.api.auditing import Audit, audit
    from cpfc.api.certificates import Certified, check_certificate
    from cpfc.api.checking import Verification, verify
    from cpfc.api.mim import Mim
    from cpfc.api.results import Simulation, Solution
    from cpfc.api.spec import Spec, builtin, load, parse

__all__ = [
    "Added",
    "Audit",
    "Certified",
    "CpfcError",
    "FindingError",
    "InputError",
    "InternalError",
    "Mim",
    "Simulation",
    "Solution",
    "SparseModel",
    "Spec",
    "UndecidedError",
    "Verification",
    "Violation",
    "add",
    "audit",
    "builtin",
    "check_certificate",
    "load",
    "parse",
    "verify",
]

# Loaded on first use, so that `cpfc --help` starts at once.
_HOMES = {
    "adapters.for_scipy": ("SparseModel",),
    "api.added": ("Added", "Violation"),
    "api.adding": ("add",),
    "api.certificates": ("Certified", "check_certificate"),
    "api.auditing": ("Audit", "audit"),
    "api.checking": ("Verification", "verify"),
    "api.results": ("Simulation", "Solution"),
    "api.mim": ("Mim",),
    "api.spec": ("Spec", "builtin", "load", "parse"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(import_module(f"cpfc.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'cpfc' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
