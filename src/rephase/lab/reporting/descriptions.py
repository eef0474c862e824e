"""Jobs in words: what their methods' short names stand for, and what they ran with."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from rephase.lab.config import build_stft, describe_stft
from rephase.lab.reporting.comparisons import Comparison
from rephase.lab.reporting.results import Job
from rephase.lab.reporting.statistics import counted, duration

_BY_CLASS = {
    "Auto": "rephase's default, which chooses a network and iterations for each input",
    "MelInversion": "rephase's mel inversion",
    "Live": "rephase's networks, frame by frame",
    "FromNetwork": "the network's own output",
    "KeepObserved": "the observed phase as it is",
    "GLA": "Griffin-Lim",
    "FastGLA": "fast Griffin-Lim",
    "AcceleratedGLA": "accelerated Griffin-Lim",
    "ADMM": "Griffin-Lim by the alternating direction method of multipliers",
    "RAAR": "relaxed averaged alternating reflections",
    "DifferenceMap": "Elser's difference map",
    "LeGLA": "Le Roux's Griffin-Lim, with a truncated projection",
    "PGHI": "phase gradient heap integration",
    "RTPGHI": "real-time phase gradient heap integration",
    "SPSI": "single-pass spectrogram inversion",
    "RTISI": "real-time iterative spectrogram inversion",
    "RTISILookAhead": "real-time iterative spectrogram inversion with look-ahead",
    "Abdelmalek": "Abdelmalek et al.'s iterations from a phase gradient",
    "LS": "least squares on predicted phase differences",
    "WLS": "weighted least squares on predicted phase differences",
    "Average": "a weighted circular average of the neighbours' predictions",
    "MLN": "maximum likelihood by Newton's method",
    "MLC": "maximum likelihood by coordinate descent",
    "MLIFPD": "maximum likelihood with inter-frequency phase differences",
    "MLConfidence": "maximum likelihood with predicted confidences",
    "PhaseUnwrapping": "phase unwrapping of sinusoids",
    "Riemannian": "Masuyama et al.'s Riemannian optimisation",
    "MISI": "multiple input spectrogram inversion",
    "Flip": "the low band's phase, mirrored",
    "STFTPI": "STFT phase improvement",
    "Hosoda": "Hosoda et al.'s harmonic phase",
}


def glossary(rows: Iterable[tuple[str, Job]]) -> list[str]:
    """Return a note that spells out each of rephase's methods, under the first name that it has here."""
    names: dict[str, str] = {}
    for name, job in rows:
        target = job.config["solver"].get("_target_", "")
        if target.startswith("rephase.") and (meaning := _BY_CLASS.get(target.rpartition(".")[2])):
            names.setdefault(meaning, name)
    return [" ".join(f"{name}: {meaning}." for meaning, name in names.items())] if names else []


def on_training_data(name: str, job: Job) -> str:
    share = f"{len(job.trained_on)} of the {counted(len(job.items), 'scored recording')}"
    return f"{name}: its model was trained on {share}, such as {job.trained_on[0]}."


def provenance(comparison: Comparison) -> list[tuple[str, str]]:
    """Return (heading, text) pairs. A text that holds for only some of the jobs names them."""
    describers: dict[str, Callable[[Job], list[str]]] = {"Rate": _rates, "STFT": _stfts, "Model": _model}
    lines = []
    for heading, describe in (describers | {"Processor": _processors, "rephase": _version}).items():
        users: dict[str, list[str]] = defaultdict(list)
        for name, job in comparison.jobs.items():
            for text in describe(job):
                users[text].append(name)
        for text, names in users.items():
            lines.append((heading, text if len(names) == len(comparison.jobs) else f"{text}. For {', '.join(names)}"))
    return lines


def _sample_rates(job: Job) -> list[int]:
    return sorted({item["sr"] for item in job.items.values() if "sr" in item})


def _rates(job: Job) -> list[str]:
    return [", ".join(f"{rate} Hz" for rate in _sample_rates(job))]


def _stfts(job: Job) -> list[str]:
    """Describe the job's STFT at each rate. If that was not recorded, it comes from the config."""
    found = job.record["stft"] or [describe_stft(build_stft(job.config["stft"], sr), sr) for sr in _sample_rates(job)]
    preset = job.config["task"].get("preset")
    return [
        f"{stft['window']} window of {stft['win_length']}, n_fft {stft['n_fft']}, hop {stft['hop_length']}, "
        f"{'framed by the preset' if preset else 'centred' if stft['center'] else 'not centred'}, at {stft['sr']} Hz"
        for stft in found
    ]


def _model(job: Job) -> list[str]:
    model = job.record["model"]
    return [f"{model['name']} ({model['kind']}){_budget(model['training'])}"] if model else []


def _budget(training: dict[str, Any]) -> str:
    if not {"step", "cpu_seconds", "audio_seconds"} <= training.keys():
        return ""
    spent, heard = (duration(training[key]) for key in ("cpu_seconds", "audio_seconds"))
    return f", trained for {counted(training['step'], 'step')} and {spent} of processor time on {heard} of sound"


def _processors(job: Job) -> list[str]:
    return sorted({item["cpu"] for seed in job.seeds for item in seed.items.values() if "cpu" in item})


def _version(job: Job) -> list[str]:
    return [f"{job.record['version']}, source {(job.record['source_digest'] or '')[:8] or 'not recorded'}"]
