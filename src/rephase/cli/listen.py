"""`rephase listen build|export|analyze`."""

import argparse
import logging
from pathlib import Path

from rephase.listening.design import PROTOCOLS

log = logging.getLogger(__name__)


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(
        "rephase listen", description="Listening tests, from a finished sweep to statistics."
    )
    commands = parser.add_subparsers(dest="command", required=True)
    for name, summary, protocols in (
        ("build", "write a folder that listeners open in a browser", list(PROTOCOLS)),
        ("export", "write the same test as a config and sounds for webMUSHRA", ["bs1116", "mos"]),
    ):
        command = commands.add_parser(name, help=summary, description=f"From a sweep, {summary}.")
        command.add_argument("sweep", type=Path, help="the output_dir of a sweep")
        command.add_argument("--protocol", choices=protocols, required=True)
        command.add_argument(
            "--out", type=Path, help="the folder to make (default: in the sweep's, named by the protocol)"
        )
        command.add_argument(
            "--key", type=Path, help="where to keep the key (default: OUT.key.json, beside the folder)"
        )
        command.add_argument(
            "--methods", nargs="+", default=(), metavar="NAME", help="as the report names them (default: all)"
        )
        command.add_argument(
            "--condition", type=int, metavar="NUMBER", help="if the sweep has several, such as two hops"
        )
        command.add_argument("--items", type=int, default=10, help="how many recordings to rate (default: 10)")
        command.add_argument("--training", type=int, default=2, help="how many practice trials (default: 2)")
        command.add_argument(
            "--max-seconds", type=float, default=10.0, help="use the start of each recording (default: 10)"
        )
    summary = "turn answer files into means, tests and figures"
    command = commands.add_parser("analyze", help=summary, description=f"With a test's key, {summary}.")
    command.add_argument("key", type=Path, help="the test's .key.json file")
    command.add_argument(
        "answers", type=Path, nargs="+", help="answer files, webMUSHRA's CSV files, or folders of them"
    )
    command.add_argument("--out", type=Path, help="the folder for the report (default: beside the key)")
    command.add_argument("--allow-partial", action="store_true", help="count listeners who did not finish")
    command.add_argument(
        "--max-misses",
        type=float,
        default=15,
        metavar="PERCENT",
        help="BS.1116: drop a listener who marks the hidden reference down more often, or never marks anything down "
        "(default: 15; 100 keeps all)",
    )
    given = parser.parse_args(arguments)
    (_analyze if given.command == "analyze" else _make)(given)


def _make(given: argparse.Namespace) -> None:
    from rephase.lab.reporting.statistics import counted
    from rephase.listening.design import Choice, Design
    from rephase.listening.site import key_path, site_files, write_test
    from rephase.listening.webmushra import webmushra_files

    is_export = given.command == "export"
    folder = given.out or given.sweep / f"{'webmushra' if is_export else 'listening'}-{given.protocol}"
    key = key_path(folder, given.key)
    design = Design(
        Choice(
            given.sweep,
            given.protocol,
            given.methods,
            given.condition,
            given.items,
            given.training,
            given.max_seconds,
        )
    )
    write_test(folder, key, design, (webmushra_files if is_export else site_files)(design))
    if is_export:
        usage = f"Copy {folder / 'configs'} into webMUSHRA, and open it with ?config={design.key['test']}.yaml"
    else:
        usage = f"Listeners open {folder / 'index.html'}"
    trials = counted(len(design.key["trials"]), "trial")
    print(f"{trials}. {usage}\nKeep {key} to yourself: `rephase listen analyze` needs it.")


def _analyze(given: argparse.Namespace) -> None:
    from rephase.lab.reporting.markup import print_table
    from rephase.lab.reporting.statistics import counted
    from rephase.listening.answers import collect, read_key
    from rephase.listening.report import write_report

    key = read_key(given.key)
    sittings, notes = collect(key, given.answers, given.allow_partial, given.max_misses)
    for note in notes:
        log.warning("%s", note)
    folder = given.out or given.key.with_name(f"{given.key.stem.removesuffix('.key')}-results")
    table = write_report(folder, key, sittings, notes)
    print_table(f"{PROTOCOLS[key['protocol']].title}: {counted(len(sittings), 'listener')}", table)
    log.info("\nThe report is %s", folder / "report.html")
