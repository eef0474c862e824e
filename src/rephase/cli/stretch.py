"""`rephase stretch`."""

import argparse
from pathlib import Path

from rephase.errors import InputError

OUTPUT_HELP = "a .wav (32-bit float), .flac, .aiff, .ogg or .mp3 file, a folder, or - for raw samples"
RATE_HELP = "the factor of the speed: above 1 is faster; with commas, it glides from one to the next"
_EXAMPLES = """examples:
  rephase stretch in.wav out.wav --rate 1.25
  rephase stretch voice.flac lower.flac --semitones -4 --formants keep
  rephase stretch song.wav out.wav --rate 1,1,0.5
  rephase stretch lectures/ faster/ --rate 1.5"""


def rates(text: str) -> list[float]:
    return [float(number) for number in text.split(",")]


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(
        "rephase stretch",
        description="Change the speed of a sound, its pitch, or both.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("input", type=Path, help="an audio file, or a folder of them")
    add("output", type=Path, help=OUTPUT_HELP)
    add("--rate", type=rates, help=RATE_HELP)
    add("--semitones", type=float, help="how far to raise the pitch; negative lowers it")
    add("--formants", choices=("shift", "keep"), default="shift", help="keep leaves a voice its timbre; default: shift")
    add("--n-fft", type=int, help="the window's length in samples; default: 40 to 113 ms, as suits the sound")
    add("--no-stereo", dest="stereo", action="store_false", help="the channels are unrelated sounds")
    add("--overwrite", action="store_true", help="replace output files that exist")
    given = parser.parse_args(arguments)
    if given.rate is None and given.semitones is None:
        raise InputError("Say what to change: pass --rate, --semitones, or both.")
    from rephase.cli.stretch_files import Stretching

    changes = given.rate or [1.0], given.semitones or 0.0, given.formants, given.n_fft, given.stereo
    Stretching(*changes, given.overwrite).run(given.input, given.output)
