"""Frequencies by their notes' names, as librosa writes them."""

import re

from rephase.errors import InputError

_SEMITONES = dict(zip("CDEFGAB", (-9, -7, -5, -4, -2, 0, 2), strict=True))  # from the A of the same octave
_ACCIDENTALS = {"#": 1, "♯": 1, "𝄪": 2, "b": -1, "!": -1, "♭": -1, "𝄫": -2, "♮": 0}
_NOTE = re.compile(rf"([A-Ga-g])([{''.join(_ACCIDENTALS)}]*)([+-]?\d\d?)?([+-]\d{{1,4}})?")


def hertz_of(note: str) -> float:
    """A letter, any accidentals, an octave, and cents: "A4" is 440 Hz, and "Bb1-20" a flat B flat."""
    if not (parts := _NOTE.fullmatch(note)):
        raise InputError(f"{note!r} is not a note such as 'C1' or 'F#7'. For a frequency in Hz, pass a number.")
    letter, accidentals, octave, cents = parts.groups("0")
    semitones = _SEMITONES[letter.upper()] + sum(_ACCIDENTALS[sign] for sign in accidentals) + int(cents) / 100
    return float(440 * 2 ** (int(octave) - 4 + semitones / 12))
