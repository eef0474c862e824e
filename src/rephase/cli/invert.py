"""`rephase invert`."""

import argparse
import ast
import json
from pathlib import Path
from typing import Any

from rephase.errors import InputError

_EXAMPLES = """examples:
  rephase invert mel.npy out.wav --preset hifigan
  rephase invert picture.png out.wav --preset auto --sr 16000
  rephase invert spec.npy out.wav --sr 16000 --hop-length 128
  rephase invert mel.npy out.wav --mel --sr 22050 --n-fft 1024 --hop-length 256 --fmax 8000 --scale log
  rephase invert grey.png out.wav --sr 16000 --db-range -80 20
  rephase invert specs/ sounds/ --sr 22050 --scale db --quality best
  rephase invert speech.flac out.wav --method fgla --option n_iter=100
  tts | rephase invert - - --preset hifigan --look-ahead 4 | play -t f32 -r 22050 -"""
_OF_MELS = ("fmin", "fmax", "htk", "norm", "power")
_OF_THE_STFT = ("sr", "n_fft", "hop_length", "win_length", "window", "center", "length")
_OF_THE_METHOD = ("method", "quality", "exact", "stereo", "look_ahead", "model", "seed")
_SETTINGS = (*_OF_THE_STFT, *_OF_MELS, "seconds", *_OF_THE_METHOD)


def main(arguments: list[str]) -> None:
    given = _parser().parse_args(arguments)
    from rephase.api.described_files import Description
    from rephase.api.invert_files import Inversion
    from rephase.api.pipes import invert_pipe, is_pipe

    if given.preset and given.mel:
        raise InputError("--mel is for a mel spectrogram without a preset. A preset knows whether it has bands.")
    settings = {name: getattr(given, name) for name in _SETTINGS if getattr(given, name) is not None}
    if not (given.preset or given.mel) and (stray := [name for name in _OF_MELS if name in settings]):
        raise InputError(f"--{stray[0]} describes a mel spectrogram. Pass --mel too.")
    if "seconds" in settings and not (given.preset or given.mel):
        raise InputError("--seconds describes a resized spectrogram. Pass --preset auto too.")
    if "window" in settings:
        settings["window"] = _window(settings["window"])
    settings |= dict(map(parsed_option, given.option))
    flags = given.preset, given.mel, given.scale, given.db_range, given.key, given.transpose, given.clip
    inversion = Inversion(Description(settings, *flags), given.overwrite)
    if is_pipe(given.input):
        invert_pipe(inversion, given.input, given.output)
    else:
        inversion.run(given.input, given.output)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "rephase invert",
        description="Turn a spectrogram (frequency, time) into sound. Given an audio file, discard its phase,\n"
        "reconstruct it, and print the scores.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add(
        "input",
        type=Path,
        help="a .npy, .npz, .pt, .mat, .csv, picture or audio file, a folder of them, or - for raw frames",
    )
    add(
        "output",
        type=Path,
        help="a .wav (32-bit float), .flac, .aiff, .ogg or .mp3 file, a folder, or - for raw samples",
    )
    add("--overwrite", action="store_true", help="replace output files that exist")

    add = parser.add_argument_group("what the file holds").add_argument
    presets = f"auto to work it out, a YAML file, or the tool that made it: {', '.join(_presets())}"
    add("--preset", metavar="NAME", help=presets)
    add("--sr", type=int, help="the sample rate in Hz, unless a preset has it")
    add("--seconds", type=float, help="the duration of a resized picture")
    add("--scale", choices=("magnitude", "power", "db", "log"), help="what the values are; log is the natural log")
    add("--db-range", type=float, nargs=2, metavar=("BLACK", "WHITE"), help="the levels of a grey image, in dB")
    add("--clip", action="store_true", help="set negative magnitudes to zero")
    add("--transpose", action="store_true", help="swap the axes first: for a file that is (time, frequency)")
    add("--key", help="which array of a .npz, .pt or .mat file")

    add = parser.add_argument_group("its STFT; with a preset, the defaults are the tool's").add_argument
    add("--n-fft", type=int, help="default: from the number of bins; for audio, about 32 ms")
    add("--hop-length", type=int, help="default: a quarter of the window")
    add("--win-length", type=int, help="default: the FFT size")
    add("--window", help="a name, \"('kaiser', 8)\" or kaiser,8, or a file of its samples; default: hann")
    add("--no-center", dest="center", action="store_false", default=None, help="frames start at multiples of the hop")
    add("--length", type=int, help="the number of samples to write")

    add = parser.add_argument_group("its mel bands").add_argument
    add("--mel", action="store_true", help="the rows are mel bands; needs --sr and --n-fft")
    add("--fmin", type=float, help="default: 0")
    add("--fmax", type=float, help="default: half the sample rate")
    add("--htk", action="store_true", default=None, help="HTK's mel scale; default: Slaney's")
    add("--norm", choices=("slaney", "none"), help="default: slaney, bands of equal area")
    add("--power", type=float, help="of the magnitude that the bands sum; default: 2 for --scale power or db, else 1")

    add = parser.add_argument_group("how to invert it").add_argument
    add("--method", default="auto", help="default: auto")
    add("--quality", choices=("fast", "default", "best"), help="for auto")
    exact = "for auto: whether the magnitude is a signal's own, or a network's or a mask's; default: find out"
    add("--exact", action=argparse.BooleanOptionalAction, help=exact)
    stereo = "whether to solve a file's channels together, which keeps their image; default: yes"
    add("--stereo", action=argparse.BooleanOptionalAction, help=stereo)
    add("--look-ahead", type=int, metavar="FRAMES", help="for a pipe; default: 1 for linear frames, and 4 for mel")
    add("--model", type=Path, help="a trained first stage, in place of the shipped one")
    add("--option", action="append", default=[], metavar="NAME=VALUE", help="a method's option, or a preset's field")
    add("--seed", type=int, default=0, help="for a random start")
    return parser


def _presets() -> list[str]:
    """List the presets without importing NumPy, so that --help is instant."""
    return sorted(path.stem for path in (Path(__file__).parents[1] / "conventions/presets").glob("*.yaml"))


def _window(text: str) -> Any:
    from rephase.data.spectrograms import SPECTROGRAM_SUFFIXES, read_spectrogram

    if Path(text).suffix.lower() in SPECTROGRAM_SUFFIXES:
        return read_spectrogram(Path(text)).ravel()
    parts = [_literal(part.strip()) for part in text.strip().strip("()[]").split(",") if part.strip()]
    return parts[0] if len(parts) == 1 else tuple(parts)


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def parsed_option(text: str) -> tuple[str, Any]:
    name, has_value, value = text.partition("=")
    if not has_value or name in ("S", "sr", "method", "preset"):
        raise InputError(f"--option takes one of the method's options as NAME=VALUE, not {text!r}.")
    try:
        return name, json.loads(value.lower())
    except ValueError:
        return name, value
