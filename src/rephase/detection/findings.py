"""Candidates for some of a preset's fields, and what is concluded from them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rephase.conventions.preset import Preset
from rephase.errors import InputError

Fields = dict[str, Any]
SURE = 0.7  # the probability below which a field is pointed out
_DEFAULTS = vars(Preset())


class UnreadableError(InputError):
    """An array that is no linear or mel spectrogram on any scale. It is of this `kind`, with this `probability`."""

    kind, probability = "", 0.0


class Candidate(NamedTuple):
    """`score` is a log probability, up to a constant. `name` is that of the preset that the fields start from."""

    fields: Fields
    score: float
    name: str = ""

    def plus(self, score: float) -> "Candidate":
        return self._replace(score=self.score + score)


def best(candidates: Iterable[Candidate]) -> Candidate:
    return max(candidates, key=lambda candidate: candidate.score)


def probabilities(candidates: list[Candidate]) -> list[float]:
    scores = np.array([candidate.score for candidate in candidates])
    return list(np.exp(scores - np.logaddexp.reduce(scores)).tolist())


def confidences(candidates: list[Candidate], names: Iterable[str]) -> dict[str, float]:
    """Return, for each field, the probability of all candidates that agree on it with the best one."""
    chosen, pairs = best(candidates).fields, list(zip(candidates, probabilities(candidates), strict=True))
    return {
        name: sum(p for candidate, p in pairs if _is_near(candidate.fields.get(name), chosen.get(name)))
        for name in names
    }


def _is_near(one: Any, other: Any) -> bool:
    return bool(
        one is other
        or one == other
        or (isinstance(one, float) and isinstance(other, float) and abs(one - other) < 0.05 * abs(other))
    )


def agrees(fields: Mapping[str, Any], known: Mapping[str, Any]) -> bool:
    return all(known[name] == value for name, value in fields.items() if name in known)


@dataclass(frozen=True)
class Detection:
    """A preset's `fields`, and for each one that was not stated, its probability or why it is only `assumed`.

    For a mel spectrogram, `ranking` holds the probability of each preset whose bands and STFT it may have.
    """

    fields: Fields
    confidence: dict[str, float]
    assumed: dict[str, str] = field(default_factory=dict)
    ranking: dict[str, float] = field(default_factory=dict)
    looks_like_sound: bool = True

    @property
    def caveat(self) -> str | None:
        """Say which fields that the sound depends on are a guess."""
        if not self.looks_like_sound:
            return "The values do not look like a spectrogram of any sound. The fields are a guess."
        guesses = [f"{name}={self.fields[name]!r} ({p:.0%})" for name, p in self.confidence.items() if p < SURE]
        guesses += [
            f"{name}={self.fields[name]!r}"
            for name in ("sr", "seconds")
            if name in self.assumed and name in self.fields
        ]
        mend = " The duration, as seconds, tells the hop." * (self.confidence.get("hop_length", 1) < SURE)
        return f"These fields are a guess: {', '.join(guesses)}. State those that you know.{mend}" if guesses else None

    def as_yaml(self) -> str:
        """Return a preset file, with a comment on each field that says how sure it is."""
        import yaml

        ranked = ", ".join(f"{name} {p:.0%}" for name, p in self.ranking.items())
        lines = [f"# The likeliest presets: {ranked}"] if ranked else []
        lines += [] if self.looks_like_sound else [f"# {self.caveat}"]
        for name, value in self.fields.items():
            text = yaml.safe_dump({name: value}, default_flow_style=None if isinstance(value, list) else False).strip()
            note = f"{self.confidence[name]:.0%} sure" if name in self.confidence else None
            note = f"assumed: {self.assumed[name]}" if name in self.assumed else note
            lines.append(f"{text:<27} # {note}" if note else text)
        lines += [f"# {name} is unknown: {reason}" for name, reason in self.assumed.items() if name not in self.fields]
        return "\n".join(lines)

    def __str__(self) -> str:
        start = f"like {next(iter(self.ranking))}, " if self.ranking else ""
        found = ", ".join(f"{name}={self.fields[name]!r}" for name in self.confidence)
        return f"{start}{found}; assumed: {', '.join(self.assumed) or 'nothing'}"


def in_order(fields: Mapping[str, Any], kept: Iterable[str]) -> Fields:
    """Return the fields in a preset's order and as plain values, without defaults other than those `kept`."""
    shown = [name for name in _DEFAULTS if name in fields and (name in kept or not _is_default(name, fields[name]))]
    return {name: list(fields[name]) if isinstance(fields[name], tuple) else fields[name] for name in shown}


def _is_default(name: str, value: Any) -> bool:
    return not isinstance(value, np.ndarray) and bool(value == _DEFAULTS[name])
