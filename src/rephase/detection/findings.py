"""Candidates for some of a preset's fields, and what is concluded from them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rephase.conventions.preset import Preset
from rephase.errors import InputError

Fields = dict[str, Any]
NO_PRESET = "none of them"  # the name of a candidate that starts from no preset
SCALE = ("power", "compression", "exponent", "gain")  # the fields of a scale that get a probability
INTERPOLATED = "the resized spectrogram is interpolated onto it"
UNCONFIRMED = "no trial fits this picture well enough to confirm it"
NO_FRAMES = "This looks drawn at another size, so its columns are not its frames. Pass its duration as seconds."
SURE = 0.7  # the probability below which a field is pointed out
_SURE_OF_ALL = 0.8  # that of the whole convention, below which it is called a guess
# How far a field may be off, as a share and as an amount.
_TOLERANCES = {"gain": (0.05, 0), "exponent": (0.05, 0), "fmax": (0.03, 0), "fmin": (0, 10), "hop_length": (0.01, 0)}
_TOLERANCES["win_length"] = 0.01, 0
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
        name: sum(p for candidate, p in pairs if is_near(name, candidate.fields.get(name), chosen.get(name)))
        for name in names
    }


def is_near(name: str, one: Any, other: Any) -> bool:
    """Whether two values of this field count as the same."""
    if name in _TOLERANCES and one is not None and other is not None:
        share, amount = _TOLERANCES[name]
        return bool(abs(one - other) <= share * abs(other) + amount)
    return bool(one is other or np.array_equal(one, other) if isinstance(one, np.ndarray) else one == other)


def agrees(fields: Mapping[str, Any], known: Mapping[str, Any]) -> bool:
    return all(known[name] == value for name, value in fields.items() if name in known)


@dataclass(frozen=True)
class Detection:
    """A preset's `fields`, and for each one that was not stated, its probability or why it is only `assumed`.

    For a mel spectrogram, `ranking` holds the probability of each preset whose bands and STFT it may have. `chances`
    are those that the result is "right", and that it is "sound" at all. `settling` names the fields that would help
    most, and `kind` says whose calibration applies. `lacks` asks for what must be stated, `remarks` are warnings
    about a picture, and `panel` says which of its panels is read.
    """

    fields: Fields
    confidence: dict[str, float]
    assumed: dict[str, str] = field(default_factory=dict)
    ranking: dict[str, float] = field(default_factory=dict)
    chances: dict[str, float] = field(default_factory=dict)
    settling: list[str] = field(default_factory=list)
    looks_like_sound: bool = True
    kind: str = "linear"
    lacks: str = ""
    remarks: tuple[str, ...] = ()
    panel: str = ""

    @property
    def refusal(self) -> str | None:
        """Say why these fields would more likely give noise than sound."""
        if not self.looks_like_sound:
            return "The values do not look like a spectrogram of any sound: is this a chart, or random numbers?"
        if self.lacks:
            return self.lacks
        if (chance := self.chances.get("sound", 1)) >= 0.5:
            return None
        return (
            f"These mel bands cannot be worked out: the best guess has a chance of {chance:.0%} to give their sound. "
            f"State {self._settling()}."
        )

    @property
    def caveat(self) -> str | None:
        """Say which fields that the sound depends on are a guess, and what else spoils it."""
        if self.refusal:
            return self.refusal
        least = (
            SURE
            if self.chances.get("right", 1) >= _SURE_OF_ALL
            else max(0.95, min(self.confidence.values(), default=0))
        )
        names = [name for name, p in self.confidence.items() if p <= least]
        guesses = [f"{name}={self.fields[name]!r} ({_percent(self.confidence[name])})" for name in names]
        assumed: list[str] = [name for name in ("sr", "seconds") if name in self.assumed and name in self.fields]
        assumed += [name for name, reason in self.assumed.items() if reason == UNCONFIRMED]
        guesses += [f"{name}={self.fields[name]!r}" for name in assumed]
        mend = " The duration, as seconds, tells the hop." * ("hop_length" in names + assumed)
        guess = f"These fields are a guess: {', '.join(guesses)}. State those that you know.{mend}"
        return " ".join([*self.remarks, *[guess] * bool(guesses)]) or None

    def _settling(self) -> str:
        names = [{"hop_length": "the duration as seconds (or hop_length)"}.get(name, name) for name in self.settling]
        return " and ".join(names) or "more of its fields"

    def as_yaml(self) -> str:
        """Return a preset file, with a comment on each field that says how sure it is."""
        import yaml

        ranked = ", ".join(f"{name} {_percent(p)}" for name, p in self.ranking.items())
        lines = [f"# The likeliest presets: {ranked}"] if ranked else []
        lines += [f"# All together are {_percent(self.chances['right'])} sure."] if self.chances else []
        lines += [
            f"# {note}" for note in (self.panel and f"This reads {self.panel}.", self.refusal, *self.remarks) if note
        ]
        for name, value in self.fields.items():
            text = yaml.safe_dump({name: value}, default_flow_style=None if isinstance(value, list) else False).strip()
            note = f"{_percent(self.confidence[name])} sure" if name in self.confidence else None
            note = f"assumed: {self.assumed[name]}" if name in self.assumed else note
            lines.append(f"{text:<27} # {note}" if note else text)
        lines += [f"# {name} is unknown: {reason}" for name, reason in self.assumed.items() if name not in self.fields]
        return "\n".join(lines)

    def __str__(self) -> str:
        start = "".join(
            "like no preset, " if name == NO_PRESET else f"like {name}, " for name in list(self.ranking)[:1]
        )
        found = ", ".join(f"{name}={self.fields[name]!r}" for name in self.confidence)
        return f"{self.panel and self.panel + ': '}{start}{found}; assumed: {', '.join(self.assumed) or 'nothing'}"


def _percent(probability: float) -> str:
    """No measurement here can show a claim to be right more often than 99 times in 100."""
    return f"{min(probability, 0.99):.0%}"


def in_order(fields: Mapping[str, Any], kept: Iterable[str]) -> Fields:
    """Return the fields in a preset's order and as plain values, without defaults other than those `kept`."""
    shown = [name for name in _DEFAULTS if name in fields and (name in kept or not _is_default(name, fields[name]))]
    return {name: list(fields[name]) if isinstance(fields[name], tuple) else fields[name] for name in shown}


def _is_default(name: str, value: Any) -> bool:
    return not isinstance(value, np.ndarray) and bool(value == _DEFAULTS[name])
