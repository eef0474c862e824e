"""The four protocols, with the scales that Thien et al. 2023 and Abdelmalek et al. 2022 used."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Protocol:
    """`scale` runs from grade 5 down to grade 1."""

    title: str
    question: str
    instructions: tuple[str, ...]
    scale: tuple[str, ...] = ()


PROTOCOLS = {
    "bs1116": Protocol(
        "BS.1116",
        "How impaired are B and C, compared with A?",
        (
            "A is always the original. One of B and C is the original too, and the other has been processed.",
            "Switch between the three as often as you like: the sound continues from the same position.",
            "Grade the one that you think is processed. The other stays at 5.0.",
        ),
        ("Imperceptible", "Perceptible, but not annoying", "Slightly annoying", "Annoying", "Very annoying"),
    ),
    "mos": Protocol(
        "MOS",
        "How good is the overall quality of this recording?",
        ("You will hear one recording at a time. Listen to it, then rate its overall quality.",),
        ("Excellent", "Good", "Fair", "Poor", "Very poor"),
    ),
    "dmos": Protocol(
        "DMOS",
        "How degraded is B, compared with the original A?",
        ("A is always the original, and B is a version of it. Listen to both, then rate how degraded B is.",),
        ("Inaudible", "Audible but not annoying", "Slightly annoying", "Annoying", "Very annoying"),
    ),
    "preference": Protocol(
        "Preference",
        "Which version do you prefer?",
        ("A and B are two versions of one recording. Listen to both, then choose one, or neither.",),
    ),
}
