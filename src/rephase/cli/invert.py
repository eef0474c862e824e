"""`rephase invert`."""

import argparse
import json
from pathlib import Path
from typing import Any

from rephase.errors import InputError

_EXAMPLES = """examples:
  rephase invert spec.npy out.wav --sr 16000 --hop-length 128
  rephase invert specs/ sounds/ --sr 22050 --scale db --quality best
  rephase invert speech.flac out.wav --method fgla --option n_iter=100"""


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(
        "rephase invert",
        description="Turn a spectrogram (frequency, time) into sound. Given an audio file, discard its phase,\n"
        "reconstruct it, and print the scores.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("input", type=Path, help="a .npy, .npz, .pt, .mat, .csv or audio file, or a folder of them")
    parser.add_argument("output", type=Path, help="a .wav (32-bit float), .flac, .aiff, .ogg or .mp3 file, or a folder")
    parser.add_argument("--sr", type=int, help="the sample rate in Hz; a spectrogram needs it")
    parser.add_argument(
        "--scale",
        choices=("magnitude", "power", "db", "log"),
        default="magnitude",
        help="what the values are; log is the natural log of the magnitude",
    )
    parser.add_argument("--n-fft", type=int, help="default: from the number of bins; for audio, about 32 ms")
    parser.add_argument("--hop-length", type=int, help="default: a quarter of the window")
    parser.add_argument("--win-length", type=int, help="default: the FFT size")
    parser.add_argument("--window", default="hann", help="default: hann")
    parser.add_argument(
        "--no-center", action="store_true", help="frames start at multiples of the hop, with no padding"
    )
    parser.add_argument("--length", type=int, help="the number of samples to write")
    parser.add_argument("--transpose", action="store_true", help="the file is (time, frequency)")
    parser.add_argument("--key", help="which array of a .npz, .pt or .mat file")
    parser.add_argument("--method", default="auto", help="default: auto")
    parser.add_argument("--quality", choices=("fast", "default", "best"), help="for auto")
    parser.add_argument("--model", type=Path, help="a trained first stage, in place of the shipped one")
    parser.add_argument("--option", action="append", default=[], metavar="NAME=VALUE", help="an option of the method")
    parser.add_argument("--seed", type=int, default=0, help="for a random start")
    parser.add_argument("--overwrite", action="store_true", help="replace output files that exist")
    given = parser.parse_args(arguments)
    keywords = {
        name: getattr(given, name)
        for name in ("n_fft", "hop_length", "win_length", "window", "length", "model", "seed")
    }
    keywords |= {"center": not given.no_center, **dict(map(_option, given.option))}
    if given.quality:
        keywords["quality"] = given.quality
    from rephase.api.invert_files import Inversion

    inversion = Inversion(given.method, keywords, given.sr, given.scale, given.key, given.transpose, given.overwrite)
    inversion.run(given.input, given.output)


def _option(text: str) -> tuple[str, Any]:
    name, has_value, value = text.partition("=")
    if not has_value or name in ("S", "sr", "method"):
        raise InputError(f"--option takes one of the method's options as NAME=VALUE, not {text!r}.")
    try:
        return name, json.loads(value.lower())
    except ValueError:
        return name, value
