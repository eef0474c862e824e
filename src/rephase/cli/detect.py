"""`rephase detect`."""

import argparse
from pathlib import Path

from rephase.cli.invert import parsed_option

_EXAMPLES = """examples:
  rephase detect spec.npy --sr 16000
  rephase detect figure.png --sr 22050 --seconds 4 > figure.yaml
  rephase invert figure.png out.wav --preset figure.yaml"""


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(
        "rephase detect",
        description="Work out how a spectrogram was made. Print it as a preset file, with how sure each field is.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("input", type=Path, help="a .npy, .npz, .pt, .mat or .csv file, or a PNG, JPEG or TIFF picture")
    add("--sr", type=int, help="the sample rate in Hz, which no array tells")
    add("--seconds", type=float, help="the duration, which a resized picture does not tell")
    add("--key", help="which array of a .npz, .pt or .mat file")
    add("--option", action="append", default=[], metavar="FIELD=VALUE", help="a preset's field that you know")
    given = parser.parse_args(arguments)
    from rephase.cli.description import Flags

    known = {name: getattr(given, name) for name in ("sr", "seconds") if getattr(given, name) is not None}
    known |= dict(map(parsed_option, given.option))
    _, convention = Flags(known, "auto", key=given.key).of_spectrogram(given.input)
    assert convention.detection is not None
    print(convention.detection.as_yaml())
