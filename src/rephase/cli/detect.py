"""`rephase detect`."""

import argparse
import sys
from pathlib import Path

from rephase.cli.invert import add_axes, parsed_option

_EXAMPLES = """examples:
  rephase detect spec.npy --sr 16000
  rephase detect figure.png --sr 22050 --seconds 4 --fmax 5000 --show understood.png > figure.yaml
  rephase invert figure.png out.wav --preset figure.yaml"""
_FIELDS = ("sr", "seconds", "axis", "fmin", "fmax")


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(
        "rephase detect",
        description="Work out how a spectrogram was made. Print it as a preset file, with how sure each field is.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("input", type=Path, help="an array's file or a picture, as for rephase invert")
    add("--sr", type=int, help="the sample rate in Hz, which no array tells")
    add_axes(add)
    add("--key", help="which array of a file that holds several")
    add("--option", action="append", default=[], metavar="FIELD=VALUE", help="a preset's field that you know")
    add("--show", type=Path, metavar="FILE", help="draw what was understood, as a .png, .pdf or .svg file")
    add("--overwrite", action="store_true", help="replace that file if it is not an earlier such drawing")
    given = parser.parse_args(arguments)
    from rephase.cli import understood
    from rephase.cli.description import Flags

    if given.show:
        understood.check_target(given.input, given.show, given.overwrite)
    known = {name: getattr(given, name) for name in _FIELDS if getattr(given, name) is not None}
    known |= dict(map(parsed_option, given.option))
    array, convention = Flags(known, "auto", key=given.key).of_spectrogram(given.input)
    assert convention.detection is not None
    if given.show:
        understood.draw(array, convention, given.input.name, given.show)
        print(f"drew {given.show}", file=sys.stderr)
    print(convention.detection.as_yaml())
