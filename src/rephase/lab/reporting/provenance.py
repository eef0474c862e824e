"""What a comparison's jobs ran with, in words: the rate, the STFT, the model, the processor and rephase's version."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from rephase.lab.config import build_stft, describe_stft
from rephase.lab.reporting.comparisons import Comparison
from rephase.lab.reporting.results import Job
from rephase.lab.reporting.statistics import duration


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
    """Describe the job's STFT at each rate. An older job did not record it, so it comes from the config."""
    found = job.record.get("stft") or [
        describe_stft(build_stft(job.config["stft"], sr), sr) for sr in _sample_rates(job)
    ]
    preset = job.config["task"].get("preset")
    return [
        f"{each['window']} window of {each['win_length']}, n_fft {each['n_fft']}, hop {each['hop_length']}, "
        f"{'framed by the preset' if preset else 'centred' if each['center'] else 'not centred'}, at {each['sr']} Hz"
        for each in found
    ]


def _model(job: Job) -> list[str]:
    if "model" not in job.record and job.record["model_digest"]:
        return [f"{job.config['model']['path'] or 'shipped'}, whose training was not recorded"]
    model = job.record.get("model")
    return [f"{model['name']} ({model['kind']}){_budget(model['training'])}"] if model else []


def _budget(training: dict[str, Any]) -> str:
    if not {"step", "cpu_seconds", "audio_seconds"} <= training.keys():
        return ""
    spent, heard = (duration(training[key]) for key in ("cpu_seconds", "audio_seconds"))
    return f", trained for {training['step']:,} steps and {spent} of processor time on {heard} of sound"


def _processors(job: Job) -> list[str]:
    return sorted({item["cpu"] for each in job.seeds for item in each.items.values() if "cpu" in item})


def _version(job: Job) -> list[str]:
    if "version" not in job.record:
        return ["0.1.0, source not recorded"]  # the only release that wrote no version
    return [f"{job.record['version']}, source {job.record['source_digest'][:8]}"]
