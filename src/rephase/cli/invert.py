"""`rephase invert`."""

import argparse
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from rephase.cli.stretch import OUTPUT_HELP, RATE_HELP, rates
from rephase.errors import InputError

_EXAMPLES = """examples:
  rephase invert mel.npy out.wav --preset hifigan
  rephase invert picture.png out.wav --preset auto --sr 16000
  rephase invert plot.png out.wav --preset auto --sr 16000 --seconds 3 --axis linear --fmax 4000
  rephase invert spec.npy out.wav --sr 16000 --hop-length 128
  rephase invert mel.npy out.wav --mel --sr 22050 --n-fft 1024 --hop-length 256 --fmax 8000 --scale log
  rephase invert grey.png out.wav --sr 16000 --db-range -80 20
  rephase invert specs/ sounds/ --sr 22050 --scale db --quality best
  rephase invert speech.flac out.wav --method fgla --option n_iter=100
  tts | rephase invert - - --preset hifigan --look-ahead 4 | play -t f32 -r 22050 -"""
_OF_THE_AXIS, _OF_MELS = ("axis", "fmin", "fmax"), ("htk", "norm", "power")
_OF_THE_STFT = ("sr", "n_fft", "hop_length", "win_length", "center", "length")
_OF_THE_METHOD = ("quality", "exact", "stereo", "look_ahead", "model", "network", "seed")
_KEYWORDS = (*_OF_THE_STFT, *_OF_THE_AXIS, *_OF_MELS, "seconds", "rate", *_OF_THE_METHOD)
_ARRAYS = ("window", "observed", "known", "init", "mixture")  # whose value may name a file
_WORDS = {"true": True, "false": False, "none": None, "null": None}


def main(arguments: list[str]) -> None:
    given = _parser().parse_args(arguments)
    from rephase.cli.description import Flags
    from rephase.cli.invert_files import Inversion

    if given.preset and given.mel:
        raise InputError("--mel is for a mel spectrogram without a preset. A preset knows whether it has bands.")
    keywords = {name: getattr(given, name) for name in _KEYWORDS if getattr(given, name) is not None}
    if given.axis == "mel" and not given.preset:
        given.mel = bool(keywords.pop("axis"))
    if given.mel and "axis" in keywords:
        raise InputError(f"The rows are either mel bands or on a {given.axis} axis. Leave out --mel or --axis.")
    needs_bands = _OF_MELS[:2] if given.axis else (*_OF_THE_AXIS, *_OF_MELS)
    if not (given.preset or given.mel) and (stray := [name for name in needs_bands if name in keywords]):
        other = ", or --axis for rows that are no bands" * (stray[0] in _OF_THE_AXIS)
        raise InputError(f"--{stray[0]} describes a mel spectrogram. Pass --mel too{other}.")
    if "seconds" in keywords and not (given.preset or given.mel or given.axis):
        raise InputError("--seconds describes a resized spectrogram. Pass --preset auto too.")
    keywords |= dict(map(parsed_option, [f"window={given.window}"] * bool(given.window) + given.option))
    described = {name: getattr(given, name) for name in ("preset", "method", "mel", "scale", "db_range", "key")}
    flags = Flags(keywords, **described, transpose=given.transpose, clip=given.clip)
    Inversion(flags, given.overwrite).run(given.input, given.output)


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
        help="an array (such as .npy, .pt, .h5, .ark or .csv), picture or audio file, a folder, or - for raw frames",
    )
    add("output", type=Path, help=OUTPUT_HELP)
    add("--overwrite", action="store_true", help="replace output files that exist")

    add = parser.add_argument_group("what the file holds").add_argument
    presets = f"auto to work it out, a YAML file, or the tool that made it: {', '.join(_presets())}"
    add("--preset", metavar="NAME", help=presets)
    add("--sr", type=int, help="the sample rate in Hz, unless a preset has it")
    add_axes(add)
    add("--scale", choices=("magnitude", "power", "db", "log"), help="what the values are; log is the natural log")
    add("--db-range", type=float, nargs=2, metavar=("BLACK", "WHITE"), help="the levels of a grey image, in dB")
    add("--clip", action="store_true", help="set negative magnitudes to zero")
    add("--transpose", action="store_true", help="swap the axes first: for a file that is (time, frequency)")
    add("--key", help="which array of a file that holds several")

    add = parser.add_argument_group("its STFT; with a preset, the defaults are the tool's").add_argument
    add("--n-fft", type=int, help="default: from the number of bins; for audio, about 32 ms")
    add("--hop-length", type=int, help="default: a quarter of the window")
    add("--win-length", type=int, help="default: the FFT size")
    add("--window", help="a name, \"('kaiser', 8)\" or kaiser,8, or a file of its samples; default: hann")
    add("--no-center", dest="center", action="store_false", default=None, help="frames start at multiples of the hop")
    add("--length", type=int, help="the number of samples to write")

    add = parser.add_argument_group("its mel bands").add_argument
    add("--mel", action="store_true", help="the rows are mel bands; needs --sr and --n-fft")
    add("--htk", action="store_true", default=None, help="HTK's mel scale; default: Slaney's")
    add("--norm", choices=("slaney", "none"), help="default: slaney, bands of equal area")
    add("--power", type=float, help="of the magnitude that the bands sum; default: 2 for --scale power or db, else 1")

    add = parser.add_argument_group("how to invert it").add_argument
    add("--method", default="auto", help="default: auto")
    add("--rate", type=rates, help=RATE_HELP)
    add("--quality", choices=("fast", "default", "best"), help="for auto")
    exact = "for auto: whether the magnitude is a signal's own, or a network's or a mask's; default: find out"
    add("--exact", action=argparse.BooleanOptionalAction, help=exact)
    stereo = "whether to solve channels together; default: for a picture, a sound, or two arrays that are alike"
    add("--stereo", action=argparse.BooleanOptionalAction, help=stereo)
    add("--look-ahead", type=int, metavar="FRAMES", help="for a pipe; default: 1 for linear frames, and 4 for mel")
    add("--model", type=Path, help="a training's folder or model file, in place of the shipped one")
    add("--network", metavar="MODULE.CLASS", help="for a model of your own: its class, found from the working folder")
    add(
        "--option",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a method's option, a preset's field, or observed, known, init or mixture as a file",
    )
    add("--seed", type=int, default=0, help="for a random start")
    return parser


def add_axes(add: Callable[..., Any]) -> None:
    """Add the flags for what a reader sees on a plot's axes."""
    add("--seconds", type=float, help="the duration of a resized picture")
    add("--axis", choices=("linear", "log", "mel"), help="how the rows' frequencies are spaced")
    add("--fmin", type=float, help="where that axis, or the mel bands, start in Hz; default: 0")
    add("--fmax", type=float, help="where they end; default: half the sample rate")


def _presets() -> list[str]:
    """List the presets without importing NumPy, so that --help is instant."""
    return sorted(path.stem for path in (Path(__file__).parents[1] / "conventions/presets").glob("*.yaml"))


def parsed_option(text: str) -> tuple[str, Any]:
    """Return the name and the value of NAME=VALUE. A value is a number, a word, a list of those, or an array's file."""
    from rephase.data.audio import AUDIO_SUFFIXES
    from rephase.data.spectrograms import SPECTROGRAM_SUFFIXES, read_spectrogram

    name, has_value, value = (part.strip() for part in text.partition("="))
    if not has_value or name in ("S", "sr", "method", "preset"):
        raise InputError(f"--option takes one of the method's options as NAME=VALUE, not {text!r}.")
    path = Path(value).expanduser()
    if name == "mixture" and path.suffix.lower() in AUDIO_SUFFIXES:
        return name, path  # it is read once the sources' rate is known
    if name in _ARRAYS and path.suffix.lower() in SPECTROGRAM_SUFFIXES:
        array = read_spectrogram(path)
        return name, array.ravel() if array.size == max(array.shape, default=0) else array
    if path.suffix and path.is_file():
        return name, value
    items = [_literal(item.strip()) for item in value.strip("()[]").split(",") if item.strip()]
    return name, items[0] if len(items) == 1 else tuple(items)


def _literal(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return _WORDS.get(text.lower(), text.strip("'\""))
