"""Recognises objects of libraries that cpfc does not depend on."""

from __future__ import annotations

import sys


def is_a(value: object, library: str, *classes: str) -> bool:
    """If the library is not loaded, the value cannot be one of its objects."""
    module = sys.modules.get(library)
    return module is not None and isinstance(value, tuple(getattr(module, name) for name in classes))
