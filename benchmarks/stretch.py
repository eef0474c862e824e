"""Changing the speed and the pitch, beside librosa, Signalsmith Stretch and Rubber Band's finer engine.

It needs the program `rubberband`, and the packages python-stretch and pedalboard, which has a later Rubber Band.
"""

import itertools
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import librosa
import numpy as np
import pedalboard
import python_stretch
import soundfile
from common import distillmos, joined, parser, processor, section
from scipy import stats
from timing import interleaved, peak_memory, threads

import rephase
from rephase import metrics
from rephase.data.audio import resample
from rephase.data.folder import folder
from rephase.data.generated import synthetic
from rephase.dsp.arrays import Array
from rephase.files import write_text
from rephase.pipeline.likeness import coherent_channels
from rephase.pipeline.stretch import window_length

SECONDS, MUSIC_RATE = 6, 44100
Sound = tuple[Array, int]


class Change(NamedTuple):
    rate: float = 1.0
    semitones: float = 0.0
    keeps_formants: bool = False

    def undone(self) -> "Change":
        return Change(1 / self.rate, -self.semitones, self.keeps_formants)


Method = Callable[[Array, int, Change], Array]
CHANGES = {
    "Duration times 0.7": Change(1 / 0.7),
    "Duration times 1.5": Change(1 / 1.5),
    "Four semitones up": Change(semitones=4),
    "Four semitones down": Change(semitones=-4),
}


def ours(x: Array, sr: int, change: Change) -> Array:
    if change.semitones:
        formants = "keep" if change.keeps_formants else "shift"
        return rephase.pitch_shift(x, sr=sr, n_steps=change.semitones, formants=formants)
    return rephase.time_stretch(x, rate=change.rate, sr=sr)


def by_librosa(x: Array, sr: int, change: Change) -> Array:
    if change.semitones:
        return librosa.effects.pitch_shift(x, sr=sr, n_steps=change.semitones)
    return librosa.effects.time_stretch(x, rate=change.rate)


def signalsmith(x: Array, sr: int, change: Change) -> Array:
    stretch, channels = python_stretch.Signalsmith.Stretch(), np.ascontiguousarray(np.atleast_2d(x))
    stretch.preset(len(channels), sr)
    stretch.setTimeFactor(change.rate)
    stretch.setTransposeSemitones(change.semitones)
    return np.reshape(stretch.process(channels), (*x.shape[:-1], -1))


def rubber_band(x: Array, sr: int, change: Change) -> Array:
    flags = [
        "--fine",
        "--centre-focus",
        f"--tempo={change.rate}",
        f"--pitch={change.semitones}",
        *["--formant"] * change.keeps_formants,
    ]
    with tempfile.TemporaryDirectory() as scratch:
        given, made = Path(scratch, "in.wav"), Path(scratch, "out.wav")
        soundfile.write(given, x.T / 4, sr, "FLOAT")  # it would clip, or lower the level
        subprocess.run(["rubberband", *flags, given, made], check=True, capture_output=True)
        return 4 * soundfile.read(made, dtype="float32")[0].T


def by_pedalboard(x: Array, sr: int, change: Change) -> Array:
    channels = np.ascontiguousarray(np.atleast_2d(x))
    made = pedalboard.time_stretch(channels, sr, change.rate, change.semitones, preserve_formants=change.keeps_formants)
    return made.reshape(*x.shape[:-1], -1)


RUBBER_BANDS: dict[str, Method] = {"Rubber Band": rubber_band, "Rubber Band in pedalboard": by_pedalboard}
METHODS: dict[str, Method] = {"librosa": by_librosa, "Signalsmith": signalsmith, **RUBBER_BANDS, "rephase": ours}


def fitted(sound: Array, length: int) -> Array:
    return librosa.util.fix_length(sound, size=length)


def there_and_back(method: Method, sounds: list[Sound], change: Change) -> tuple[list[Array], list[Array]]:
    there = [method(x, sr, change) for x, sr in sounds]
    back = [fitted(method(y, sr, change.undone()), len(x)) for y, (x, sr) in zip(there, sounds, strict=True)]
    return there, back


def on_speech(method: Method, speech: list[Sound], change: Change) -> list[list[float]]:
    there, back = there_and_back(method, speech, change)
    return [
        [metrics.pesq(x, y, sr) for (x, sr), y in zip(speech, back, strict=True)],
        [distillmos(y, sr) for (_, sr), y in zip(speech, there, strict=True)],
    ]


def judged(references: list[Array], sounds: list[Array]) -> list[list[float]]:
    pairs = [(x, fitted(y, len(x))) for x, y in zip(references, sounds, strict=True)]
    return [[judge(*pair, MUSIC_RATE) for pair in pairs] for judge in (metrics.zimtohrli, convergence)]


def convergence(reference: Array, estimate: Array, sr: int) -> float:
    return metrics.spectral_convergence(reference, estimate, stft=rephase.STFT(4096))


def chords(split: str, number: int, speed: float = 1.0) -> Sound:
    """Return three struck triads from G2 up, whose notes a short window cannot tell apart."""
    rng, sounds = np.random.default_rng([split == "test", number]), []
    time, harmonics = np.arange(round(0.9 * MUSIC_RATE / speed)) / MUSIC_RATE, np.arange(1, 10)[:, None]
    levels = np.exp(-(1 + 0.3 * harmonics) * speed * time) / harmonics**1.3
    levels *= np.minimum(1, np.minimum(time / 0.005, time[::-1] * speed / 0.05)) / 12
    for root in rng.integers(43, 60, 3):
        pitches = 440 * 2 ** ((root + np.array([0, rng.choice([3, 4]), 7, 12]) - 69) / 12)
        turns = pitches[:, None, None] * harmonics * time + rng.random((len(pitches), len(harmonics), 1))
        sounds.append((levels * np.sin(2 * np.pi * turns)).sum(axis=(0, 1)))
    sound = np.concatenate(sounds)
    return (sound + 1e-4 * rng.standard_normal(len(sound))).astype(np.float32), MUSIC_RATE


def one_way(method: Method, scores: list[Callable[..., Sound]], change: Change) -> list[list[float]]:
    """Judge against each score played at the new speed. Played more slowly and resampled, it has a higher pitch."""
    pitch = 2 ** (change.semitones / 12)
    references = [resample(score(change.rate / pitch)[0], pitch, 1) for score in scores]
    return judged(references, [method(*score(), change) for score in scores])


def image_errors(method: Method, stereo: list[Sound], change: Change) -> list[float]:
    return [abs(np.corrcoef(method(x, sr, change))[0, 1] - np.corrcoef(x)[0, 1]) for x, sr in stereo]


def table(title: str, header: list[str], scores: dict[str, list[list[float]]]) -> str:
    """Return the means, and rephase's difference from each Rubber Band with its 95% interval over the sounds."""
    rows = [[name, *(f"{np.mean(column):.2f}" for column in columns)] for name, columns in scores.items()]
    for name in RUBBER_BANDS:
        gaps = [np.subtract(*pair) for pair in zip(scores["rephase"], scores[name], strict=True)]
        cells = (f"{gap.mean():+.2f} ± {stats.sem(gap) * stats.t.ppf(0.975, len(gap) - 1):.2f}" for gap in gaps)
        rows.append([f"rephase minus {name}", *cells])
    return section(title, ["Method", *header], rows)


def recordings(audio: Path, split: str) -> tuple[list[Sound], list[Sound], list[Sound]]:
    """Return one clip of each speaker, music in mono, and stereo."""
    speakers = {Path(r.name).parts[0]: r for r in reversed(folder(audio / "speech" / split))}
    stereo = folder(audio / "stereo" / split)
    music = folder(audio / "extra/music/test") if split == "test" else folder(audio / "extra/music/train")[::4]
    return (
        [r.load(max_seconds=SECONDS) for r in speakers.values()],
        [r.load(MUSIC_RATE, SECONDS) for r in (*stereo, *music)],
        [r.channels(SECONDS) for r in stereo],
    )


def quality(audio: Path, split: str) -> str:
    (speech, music, stereo), sections = recordings(audio, split), []
    header = ["Speech, back: PESQ", "Speech: Distill-MOS", "Music, back: Zimtohrli", "Music, back: SC (dB)"]
    header += ["Notes: Zimtohrli", "Notes: SC (dB)", "Chords: Zimtohrli", "Chords: SC (dB)", "Stereo error"]
    notes = [recording.source for recording in synthetic(split, 12, 3.0, MUSIC_RATE, ("notes",))]
    triads = [partial(chords, split, number) for number in range(8)]
    for title, change in CHANGES.items():
        scores = {
            name: [
                *on_speech(method, speech, change),
                *judged([x for x, _ in music], there_and_back(method, music, change)[1]),
                *one_way(method, notes, change),
                *one_way(method, triads, change),
                image_errors(method, stereo, change),
            ]
            for name, method in METHODS.items()
        }
        worst = f"rephase's largest stereo error is {max(scores['rephase'][-1]):.3f}"
        sections.append(table(f"{title}: {len(speech)} speakers, {len(music)} pieces; {worst}", header, scores))
    return "\n".join(sections)


def formants(audio: Path, split: str) -> str:
    speech, changes = recordings(audio, split)[0], [Change(1, semitones, True) for semitones in (4, -4)]
    scores = {
        name: [column for change in changes for column in on_speech(method, speech, change)]
        for name, method in (RUBBER_BANDS | {"rephase": ours}).items()
    }
    header = [f"{way}{judge}" for way in ("Up", "Down") for judge in (", back: PESQ", ": Distill-MOS")]
    return table("Four semitones, with the formants kept", header, scores)


def channels(audio: Path, split: str) -> str:
    """Count the pairs of rows that stereo=None takes as channels."""
    (speech, music, stereo), rows = recordings(audio, split), []
    batches = {
        f"Two {kind}": [(np.stack([a, fitted(b, len(a))]), sr) for (a, sr), (b, _) in itertools.combinations(sounds, 2)]
        for kind, sounds in (("speakers", speech), ("pieces", music))
    }
    for name, pairs in ({"Stereo": stereo} | batches).items():
        found = (
            sum(
                len(coherent_channels(x[:, : round(seconds * sr)], rephase.STFT(window_length(sr)))) == 1
                for x, sr in pairs
            )
            for seconds in (0.25, 1, SECONDS)
        )
        rows.append([name, len(pairs), *found])
    return section("Pairs that are taken as channels", ["Rows", "Pairs", "0.25 s", "1 s", f"{SECONDS} s"], rows)


def speed(audio: Path, split: str) -> str:
    music = np.concatenate([x for x, _ in recordings(audio, split)[2][:2]], axis=1)
    sounds = {"Speech, 16 kHz": (joined(audio / "speech" / split, 12, 16000), 16000)}
    sounds |= {"Music, 44.1 kHz": (music.mean(axis=0), MUSIC_RATE), "Stereo, 44.1 kHz": (music, MUSIC_RATE)}
    methods, rows = {name: method for name, method in METHODS.items() if method is not rubber_band}, []
    for (kind, (x, sr)), (title, change) in itertools.product(sounds.items(), CHANGES.items()):
        calls = {name: partial(method, x, sr, change) for name, method in methods.items()}
        with threads(1):
            times = interleaved(calls, 5, clock=time.process_time)
        rows.append([kind, title, *(f"{1000 * spent * sr / x.shape[-1]:.1f}" for spent in times.values())])
    return section("Processor time on one thread, in ms for 1 s", ["Sound", "Change", *methods], rows, n_keys=2)


def memory(*_: object) -> str:
    noise = "import numpy as np; x = np.random.default_rng(0).standard_normal(600 * 44100, np.float32)\n"
    calls = {
        "librosa": noise + "import librosa; librosa.effects.time_stretch(x[:{}], rate=1 / 1.5)",
        "rephase": noise + "import rephase; rephase.time_stretch(x[:{}], rate=1 / 1.5, sr=44100)",
    }
    used = {name: peak_memory(call.format(None)) - peak_memory(call.format(9999)) for name, call in calls.items()}
    rows = [[name, f"{size / 1e6:,.0f}"] for name, size in used.items()]
    return section("Memory for ten minutes at 44.1 kHz times 1.5, with the result", ["Method", "MB"], rows)


def main() -> None:
    tables = {made.__name__: made for made in (quality, formants, channels, speed, memory)}
    arguments = parser(__doc__)
    arguments.add_argument("--split", choices=("val", "test"), default="test")
    arguments.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    given = arguments.parse_args()
    program = subprocess.run(["rubberband", "--version"], capture_output=True, text=True, check=True)
    peers = ", ".join(f"{name} {version(name)}" for name in ("librosa", "python-stretch", "pedalboard"))
    machine = f"{processor()}; {peers}, Rubber Band {(program.stdout + program.stderr).strip()}.\n"
    print(machine)
    for name in given.tables:
        write_text(given.out / f"stretch-{name}.md", f"{machine}\n{tables[name](given.audio, given.split)}")


if __name__ == "__main__":
    main()
