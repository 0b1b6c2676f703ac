"""What an import left out, assumed or doubts. Each kind of remark is said once, with the places that it is true of."""

from __future__ import annotations

from cpfc.errors import Note
from cpfc.report.layout import some

_NAMED = 6
_WARNINGS = ("incomplete", "implausible", "unbalanced")
_KINDS = (*_WARNINGS, "left out", "assumed")


class Remarks:
    def __init__(self) -> None:
        self._places: dict[tuple[str, str], dict[str, float]] = {}

    def add(self, kind: str, what: str, where: str = "", weight: float = 0) -> None:
        """The places with the most weight are named."""
        self._places.setdefault((kind, what), {}).update({where: weight} if where else {})

    def notes(self) -> list[Note]:
        found = []
        for (kind, what), places in sorted(self._places.items(), key=lambda own: _KINDS.index(own[0][0])):
            named = some(sorted(places, key=lambda where: -places[where]), _NAMED)
            found.append(Note(kind, f"{what}: {named}" if places else what, None, kind in _WARNINGS))
        return found
