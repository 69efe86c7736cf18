"""Whether stored state belongs to the problem at hand."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from fracpar.errors import InputError


@dataclass(frozen=True)
class Fingerprint:
    """What a result depends on, by names that stay the same from release to release.

    Stored fingerprints lack the settings that came later than they did. `defaults` has the
    values that those settings had in effect; for a nested entry it is nested too. `revised` names
    the entries that format 1 computed less accurately.
    """

    entries: Mapping[str, object]
    defaults: Mapping[str, object] = field(default_factory=dict)
    revised: frozenset[str] = frozenset()

    def __or__(self, other: "Fingerprint") -> "Fingerprint":
        entries, defaults = {**self.entries, **other.entries}, {**self.defaults, **other.defaults}
        return Fingerprint(entries, defaults, self.revised | other.revised)

    def changes(self, stored: Mapping[str, object]) -> list[str]:
        """A phrase for each entry that differs."""
        current, defaults = json.loads(json.dumps([self.entries, self.defaults]))
        stored = _completed(stored, current, defaults)
        found = []
        for name in dict.fromkeys([*current, *stored]):
            old, new = stored.get(name), current.get(name)
            if (before := _signature_in(old)) and (now := _signature_in(new)):
                if max(abs(a - b) for a, b in zip(before, now, strict=True)) > 1e-9 * before[1]:
                    found.append(name)
            elif old != new and name.endswith(".file") and old and new:  # they are checksums
                found.append(f"{name} (its contents)")
            elif old != new:
                shown = f"{name} (was {json.dumps(old)}, is {json.dumps(new)})"
                found.append(shown if len(shown) < 200 and name != "mesh" else name)
        return found

    def refuse_changes(self, folder: Path, stored: Mapping[str, object]) -> None:
        if changed := self.changes(stored):
            raise InputError(
                f"{folder} holds a different problem. What changed: {'; '.join(changed)}. "
                "Undo that to continue, or start afresh in another folder."
            )


def up_to_rounding(signature: list[float]) -> dict[str, list[float]]:
    """The entry for a computed value and its scale, which rounding may change."""
    return {"near": signature}


def _signature_in(entry: object) -> list[float] | None:
    """A part of a mesh may be named "near" too."""
    pair = entry.get("near") if isinstance(entry, dict) else None
    is_pair = isinstance(pair, list) and all(isinstance(number, int | float) for number in pair)
    return pair if is_pair else None


def _completed(
    stored: Mapping[str, object], current: Mapping[str, object], defaults: Mapping[str, object]
) -> dict[str, object]:
    completed = dict(stored)
    for name in current.keys() & defaults.keys():
        old, new, default = stored.get(name), current[name], defaults[name]
        if name not in stored:
            completed[name] = default
        elif isinstance(old, dict) and isinstance(new, dict) and isinstance(default, dict):
            completed[name] = _completed(old, new, default)
    return completed
