"""What `rephase stretch` does with a file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rephase.api.stretching import pitch_ratio
from rephase.cli.conversion import Conversion, write_sound
from rephase.data.audio import AUDIO_SUFFIXES, read_channels
from rephase.dsp.stretch import checked_rate
from rephase.errors import InputError
from rephase.pipeline.stretch import stretched


@dataclass(frozen=True)
class Stretching(Conversion):
    rate: list[float]
    semitones: float
    formants: str
    n_fft: int | None
    stereo: bool
    overwrite: bool
    command, done, takes = "stretch", "stretched", "audio files"

    def __post_init__(self) -> None:  # a mistake in the flags is no fault of any one file
        checked_rate(self.rate, "--rate"), pitch_ratio("--semitones", self.semitones)

    @property
    def settings(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "overwrite"}

    def chosen(self, files: list[Path]) -> list[Path]:
        return [path for path in files if path.suffix.lower() in AUDIO_SUFFIXES]

    def convert(self, source: Path, target: Path) -> None:
        channels, sr = read_channels(source)
        options: dict[str, Any] = {"formants": self.formants, "stereo": self.stereo, "stft": {"n_fft": self.n_fft}}
        sound = stretched(channels, self.rate, sr=sr, pitch=pitch_ratio("--semitones", self.semitones), **options)
        if not sound.size:
            raise InputError(f"{source.name} is so short that no sample is left at this rate.")
        write_sound(target, sound, sr, self.stamp_for(source))
