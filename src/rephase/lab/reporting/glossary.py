"""The methods' short names, spelt out."""

from collections.abc import Iterable

from rephase.lab.reporting.results import Job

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
