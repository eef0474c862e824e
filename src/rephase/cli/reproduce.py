"""`rephase reproduce`."""

import argparse

from rephase.cli.composing import Configs
from rephase.cli.overrides import plain_errors, with_quoted_paths
from rephase.errors import InputError
from rephase.lab.papers import catalogue

_KEYS = """keys:
  corpora.NAME=DIR      a paper's corpus (timit, ptdb, sqam, kitamura), to follow its protocol
  dataset.root=DIR      a folder of recordings in its place; without either, generated signals
  folders.PART=DIR      a folder in place of one test set, such as folders.ptdb or folders.piano
  dataset.manifest=CSV  the folders' labels, such as sex
  train_root=DIR        recordings to train on; model.path=FILE uses a trained model instead
  scale=paper|cpu|smoke the first stage's size; smoke also cuts the data to a few seconds
  output_dir=OUT        default: outputs/reproduce-SCALE
  hydra/launcher=NAME   run the training and the jobs through it, with its hydra.launcher.KEY=VALUE
  train_launcher.KEY=VALUE  such a key for the training alone, as in train_launcher.gpus_per_node=1
  any key of `rephase run`, such as dataset.limit=10, and trainer keys, such as trainer=gpu

examples:
  rephase reproduce all scale=smoke
  rephase reproduce hosoda2021_table1 hosoda2021_fig3
  rephase reproduce thien2023 corpora.timit=DIR trainer=gpu"""


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(
        "rephase reproduce",
        description="Write a paper's tables and figures, measured beside published, and check its claims.",
        epilog=_KEYS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="tables, figures, papers or all; none lists them")
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE")
    words = parser.parse_args(arguments).names  # argparse cannot tell the two lists apart
    if not words:
        _list()
        return
    overrides = [word for word in words if "=" in word or word.startswith("~")]
    names = [name for word in words if word not in overrides for name in word.split(",") if name]
    if not names:
        raise InputError("Name a table, a figure, a paper or all. `rephase reproduce` lists them.")
    chosen = {experiment.name: experiment for name in names for experiment in catalogue.select(name)}
    from rephase.lab.papers.options import Options
    from rephase.lab.papers.reproduce import Reproduction

    with plain_errors(lambda key: Configs("run", [], []).no_such_key(key)):
        Reproduction(Options(with_quoted_paths(overrides))).run(list(chosen.values()))


def _list() -> None:
    for paper in catalogue.papers().values():
        print(f"{paper.name}: {paper.citation}")
        for experiment in catalogue.select(paper.name):
            print(f"  {experiment.name:<24}{experiment.title}")
        for name in sorted(paper.not_measured, key=catalogue.order):
            print(f"  {f'({name})':<24}{paper.not_measured[name]}")
        print()
    print("Those in brackets have nothing to run. `rephase reproduce --help` says how to choose the data.")
