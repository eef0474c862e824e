"""rephase beside the sounds that other systems' authors published, and each metric beside listeners' ratings.

Every comparison is an ordinary sweep, kept under --out, so a second run does only what is missing.
"""

import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.stats
from common import parser, section

import rephase
from rephase.files import write_text
from rephase.lab.config import quoted
from rephase.lab.reporting.columns import choose_columns
from rephase.lab.reporting.comparisons import compare
from rephase.lab.reporting.markup import markdown_table
from rephase.lab.reporting.results import find_jobs
from rephase.lab.reporting.summary import summarise

VOCODERS = {"BridgeVoC": "bridgevoc", "BigVGAN": "bigvgan", "Vocos": "vocos"}
FLOWS = {"Offline flow model": "offline_fm", "Stream.FM, live": "stream_fm", "RTISI-DM, live": "rtisi_dm"}
OURS = {"rephase": ["solver=auto"]}
FOR_ANY_SOUND, FOR_SPEECH = ["mcd_espnet", "mstft", "visqol", "zimtohrli"], ["distillmos", "pesq"]
# For each folder: the config, the outside systems, our solvers, and the metrics.
BOARDS = {
    "mel_speech": ("mel", VOCODERS, OURS, [*FOR_ANY_SOUND, *FOR_SPEECH, "mcd", "pitch"]),
    "mel_music": ("mel", VOCODERS, OURS, FOR_ANY_SOUND),
    "linear": (
        "linear",
        FLOWS,
        OURS | {"rephase, live": ["solver=stream", "solver.look_ahead=0"]},
        [*FOR_ANY_SOUND, *FOR_SPEECH],
    ),
}
JUDGES = (
    *("mstft", "zimtohrli", "visqol", "visqol_speech", "pesq", "distillmos", "stoi", "estoi", "ops", "dwer"),
    *("mcd", "mcd_espnet", "mcd_pymcd", "pitch", "phase_distance", "spectral_convergence", "ser", "lsd", "ub_lsd"),
    *("sdr", "si_sdr", "seg_snr", "llr", "itakura_saito", "cepstral_distance"),
)
N_DRAWS = 2000


def run(out: Path, metrics: Sequence[str], *overrides: str) -> None:
    shared = [f"metrics=[{','.join(metrics)}]", "logger=none", "report=false", f"output_dir={out}"]
    subprocess.run([sys.executable, "-m", "rephase", "run", "-m", *shared, *overrides], check=True, stdout=sys.stderr)


def board(name: str, cases: Path, out: Path) -> str:
    config, systems, ours, metrics = BOARDS[name]
    sounds = cases / "published" / name
    theirs = {label: ["solver=files", f"solver.root={sounds / folder}"] for label, folder in systems.items()}
    for label, solver in (theirs | ours).items():
        data = f"+scoreboard={config}", f"dataset.root={sounds / 'original'}"
        run(out / name, metrics, *data, *solver, f"label={quoted(label)}")
    (comparison,) = choose_columns(compare(find_jobs(out / name)[0]), metrics, digits=2)
    table = summarise(comparison, is_for_a_paper=True)
    print(text := f"### {name}, {len(comparison.jobs['rephase'].items)} clips\n\n{markdown_table(table)}", flush=True)
    return text


def agreement(cases: Path, out: Path, whisper: str) -> str:
    """Return each metric's rank correlation with the mean ratings, with an interval from redrawing the references."""
    ratings = pd.read_csv(cases / "rated/ratings.csv")
    ratings["job"] = [Path(file).stem for file in ratings["file"]]
    ratings["item"] = [f"{Path(file).parent}.flac" for file in ratings["file"]]
    sounds = out / "rated-by-system"  # `solver=files` wants a folder for each system, with the references' names
    for row in ratings.itertuples():
        for folder, file in ((row.job, row.file), ("original", row.reference)):
            (sounds / folder).mkdir(parents=True, exist_ok=True)
            shutil.copyfile(cases / "rated" / file, sounds / folder / row.item)
    roots = ",".join(str(sounds / system) for system in ratings["job"].unique())
    data = "dataset=folder", f"dataset.root={sounds / 'original'}", "match=[delay,level]"
    run(out / "rated", JUDGES, *data, "solver=files", f"solver.root={roots}", f"+metric.dwer.model={whisper}")
    scores, rows = rephase.load_results(out / "rated").merge(ratings, on=["job", "item"]), []
    for metric in find_jobs(out / "rated")[0][0].metrics:
        own = scores[scores["metric"] == metric.name].dropna(subset="value")
        own = own.assign(value=own["value"] * (1 if metric.higher_is_better else -1))
        groups = [group[["value", "mean_rating"]].to_numpy() for _, group in own.groupby("item")]
        draws = np.random.default_rng(0).integers(len(groups), size=(N_DRAWS, len(groups)))
        low, high = np.quantile([_spearman([groups[i] for i in draw]) for draw in draws], [0.025, 0.975])
        within = np.mean([_spearman([group]) for group in groups])
        rows.append([metric.label, _spearman(groups), f"{low:.2f} to {high:.2f}", f"{within:.2f}", len(own)])
    rows = [[label, f"{rho:.2f}", *rest] for label, rho, *rest in sorted(rows, key=lambda row: -row[1])]
    header = ["Metric", "All sounds", "95% interval", "Within a reference", "Sounds"]
    return section("Rank correlation with the listeners", header, rows)


def _spearman(groups: Sequence[np.ndarray]) -> float:
    """Return the rank correlation of the pairs (score, rating). Scores that are all equal rank nothing, and get 0."""
    scores, ratings = np.concatenate(groups).T
    return float(scipy.stats.spearmanr(scores, ratings).statistic) if np.ptp(scores) else 0.0


def main() -> None:
    arguments, tables = parser(__doc__), [*BOARDS, "rated"]
    arguments.add_argument("--cases", type=Path, help="has published/ and rated/ (default: cases beside --audio)")
    arguments.add_argument("--tables", nargs="+", choices=tables, default=tables)
    arguments.add_argument("--whisper", default="openai/whisper-base", help="for dWER; it is downloaded")
    given = arguments.parse_args()
    cases, out = given.cases or given.audio.parent / "cases", given.out / "scoreboard"
    texts = [agreement(cases, out, given.whisper) if x == "rated" else board(x, cases, out) for x in given.tables]
    write_text(given.out / "scoreboard.md", "\n".join(texts))


if __name__ == "__main__":
    main()
