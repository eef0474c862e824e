"""rephase beside librosa, pghipy, lws and a Griffin-Lim on torch.stft. Run it on an idle machine."""

import itertools
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import scipy.fft
from common import (
    Inverter,
    joined,
    librosa_griffinlim,
    lws_batch,
    machine,
    ours,
    parser,
    pghipy_pghi,
    predictions,
    section,
    torch_griffinlim,
)
from timing import by_threads, interleaved, threads
from vocoder import generator, vocos_sized

import rephase
from rephase import STFT, metrics
from rephase.data.degrade import blurred
from rephase.data.generated import scale
from rephase.dsp import fft
from rephase.dsp.arrays import Array, aligned_zeros
from rephase.dsp.half_overlap import sine_window
from rephase.dsp.jit import kernel
from rephase.dsp.threads import in_parallel
from rephase.files import write_bytes, write_text
from rephase.lab.reporting import plots
from rephase.lab.tasks import BandwidthExtension, Denoising

SETTINGS = (STFT(512, 128), STFT(2048, 512))
ONE_SOURCE = [name for name in rephase.methods() if name != "misi"]
NEED_A_PHASE = ("riemannian", "flip", "stftpi", "hosoda")
LIBROSA = "librosa, 32 iterations"
VOCOS, MELS = "A network of Vocos's sizes", {"hifigan": 22050, "vocos": 24000}
DEFAULTS = ("auto", "griffinlim")


class Case:
    def __init__(self, signal: Array, sr: int, stft: STFT) -> None:
        self.signal, self.sr, self.stft = signal, sr, stft
        self.spectrum = stft.forward(signal)
        self.magnitude = np.abs(self.spectrum)
        self.name = f"{stft.n_fft}/{stft.hop_length}"

    def call(self, inverter: Inverter) -> Callable[[], Array]:
        return partial(inverter, self.magnitude, self.stft, len(self.signal))

    def convergence(self, inverter: Inverter) -> float:
        return metrics.spectral_convergence(self.signal, self.call(inverter)(), self.sr, self.stft)

    def any_method(self, method: str) -> Inverter:
        if method not in NEED_A_PHASE:
            return ours(method)
        if method == "riemannian":
            noise = np.random.default_rng(0).standard_normal(self.magnitude.shape, np.float32)
            return ours(method, observed=np.angle(self.spectrum) + 0.3 * noise)
        return ours(
            method,
            observed=np.angle(self.spectrum),
            known=np.arange(self.stft.n_bins) <= self.stft.n_fft // 4,
            sr=self.sr,
        )


def ms(seconds: float) -> str:
    return f"{1000 * seconds:.0f}" if seconds >= 0.01 else f"{1000 * seconds:.1f}"


def music(audio: Path, rounds: int) -> str:
    rows = []
    for case in (Case(joined(audio / "music", 10, 44100), 44100, stft) for stft in SETTINGS):
        inverters = {
            LIBROSA: librosa_griffinlim(),
            "torch.stft, 32 iterations": torch_griffinlim(),
            "griffinlim": ours("griffinlim"),
            "reconstruct": ours("auto"),
            "reconstruct, fast": ours("auto", quality="fast"),
            "pghipy": pghipy_pghi(),
            "pghi": ours("pghi"),
        }
        times = by_threads({name: case.call(each) for name, each in inverters.items()}, min(rounds, 3))
        for name, inverter in inverters.items():
            cells = [beside_librosa(each, name) for each in times]
            rows.append([case.name, name, *cells, f"{case.convergence(inverter):.1f}"])
    header = ["STFT", "Call", "1 thread", "2 threads", "Spectral convergence (dB)"]
    return section("Milliseconds for 10 s of music at 44.1 kHz", header, rows, n_keys=2)


def beside_librosa(times: dict[str, float], name: str) -> str:
    return f"{ms(times[name])} ({times[LIBROSA] / times[name]:.1f}x)"


def defaults(audio: Path, rounds: int) -> str:
    columns = []
    cases = [Case(joined(audio / "speech/val", 10, 16000), 16000, STFT(n, n // 4)) for n in (512, 1024, 2048)]
    for case in cases:
        blur = blurred(case.magnitude, 1, 0.7), case.stft, len(case.signal)
        calls = {
            LIBROSA: case.call(librosa_griffinlim()),
            "griffinlim": case.call(ours("griffinlim")),
            "reconstruct": case.call(ours("auto")),
            "reconstruct, fast": case.call(ours("auto", quality="fast")),
            "reconstruct, blurred": partial(ours("auto"), *blur),
            "reconstruct, blurred, with observed=": partial(ours("auto", observed=np.angle(case.spectrum)), *blur),
        }
        columns.append(by_threads(calls, rounds))
    rows = [[name, n + 1, *(beside_librosa(each[n], name) for each in columns)] for n in (0, 1) for name in calls]
    title = "The default calls: milliseconds for 10 s of speech (and the speed relative to librosa)"
    return section(title, ["Call", "Threads", *(case.name for case in cases)], rows, n_keys=2)


def vocoders(audio: Path, rounds: int) -> str:
    import torch

    exact, wide = (rephase.spectrogram(joined(audio / "speech/val", 10, sr), name) for name, sr in MELS.items())
    given = predictions(audio, "val")["matcha_kyrgyz"]
    predicted = np.concatenate([mel for mel, _ in given], axis=1)[:, : exact.shape[1]]
    calls = {
        VOCOS: partial(vocos_sized(), wide),
        "rephase, an exact hifigan mel": partial(rephase.invert, exact, "hifigan"),
        "rephase, a predicted hifigan mel": partial(rephase.invert, predicted, "hifigan"),
        "rephase, an exact vocos mel": partial(rephase.invert, wide, "vocos"),
        "HiFi-GAN": partial(torch.inference_mode()(generator()), torch.from_numpy(exact)[None]),
    }
    times = interleaved(calls, rounds)
    rows = [[name, ms(seconds), f"{times[VOCOS] / seconds:.2f}"] for name, seconds in times.items()]
    return section("10 s of speech from a mel spectrogram, on one thread", ["Call", "ms", "Relative speed"], rows)


def sizes(audio: Path, rounds: int) -> str:
    rows = []
    for stft in (*map(STFT, (400, 1103, 1411, 2 * 1009, 61 * 59, 4099)), STFT(512, 256, window=sine_window(512, 1))):
        case = Case(joined(audio / "speech/val", 10, 16000), 16000, stft)
        inverters = {LIBROSA: librosa_griffinlim(), "griffinlim": ours("griffinlim"), "reconstruct": ours("auto")}
        times = interleaved({name: case.call(each) for name, each in inverters.items()}, min(rounds, 3))
        rows.append([case.name, *(beside_librosa(times, name) for name in inverters)])
    return section("Other STFTs, on one thread. The last has a square-root Hann window.", ["STFT", *inverters], rows)


def batch(audio: Path, rounds: int) -> str:
    clips = np.abs(SETTINGS[0].forward(joined(audio / "speech/val", 64, 16000).reshape(64, -1)))

    def bare(start: int, stop: int) -> None:
        bare_transforms(512, 400 * (stop - start))()

    calls = {
        "griffinlim": partial(ours("griffinlim"), clips, SETTINGS[0], 16000),
        "reconstruct": partial(ours("auto"), clips, SETTINGS[0], 16000),
        "bare FFTs, which show what the machine allows": partial(in_parallel, bare, 64),
    }
    one, two = by_threads(calls, rounds)
    rows = [[name, ms(one[name]), ms(two[name]), f"{one[name] / two[name]:.2f}"] for name in calls]
    return section(
        "Milliseconds for a batch of 64 clips of one second", ["Call", "1 thread", "2 threads", "Gain"], rows
    )


def in_torch(audio: Path, rounds: int) -> str:
    import torch

    from rephase.torch import GriffinLim

    rows, speech = [], joined(audio / "speech/val", 16, 16000)
    for stft, n_clips in itertools.product((STFT(400, 200), STFT(1024, 256)), (1, 16)):
        clips = np.ascontiguousarray(np.abs(stft.forward(speech.reshape(n_clips, -1))))
        module, given = GriffinLim(stft.n_fft, hop_length=stft.hop_length, power=1), torch.from_numpy(clips)
        calls = {
            "A loop of torch.stft and istft": partial(torch_griffinlim(), clips, stft, len(speech) // n_clips),
            "GriffinLim, with a gradient": partial(module, given.clone().requires_grad_()),
            "GriffinLim": partial(module, given),
        }
        for count, times in enumerate(by_threads(calls, rounds), 1):
            loop, _, kernels = times.values()
            keys = [f"{stft.n_fft}/{stft.hop_length}", n_clips, count]
            rows.append([*keys, *map(ms, times.values()), f"{loop / kernels:.1f}"])
    header = ["STFT", "Clips", "Threads", *calls, "Times as fast as the loop"]
    return section("rephase.torch: milliseconds for 16 s of speech", header, rows, n_keys=3)


def papers(audio: Path, rounds: int) -> str:
    """The solvers of the other papers, each against the librosa call that it is meant to undercut."""
    rows = []

    def add(case: Case, n_iter: int, inverters: dict[str, Inverter], rounds: int) -> None:
        for inverter in inverters.values():
            case.call(inverter)()
        calls = {name: case.call(each) for name, each in {**inverters, "": librosa_griffinlim(n_iter)}.items()}
        times = interleaved(calls, rounds, warm_up=False)
        rows.extend(
            [
                name,
                case.name,
                ms(times[name]),
                f"{n_iter} iterations",
                ms(times[""]),
                f"{times[name] / times['']:.2f}",
            ]
            for name in inverters
        )

    speech = joined(audio / "speech/val", 10, 16000)
    causal = {f"{name}, 5 iterations": ours(name, n_iter=5) for name in ("abdelmalek", "rtisi", "rtisi_la", "legla")}
    for stft in (STFT(512, 256), STFT(512, 128)):
        add(Case(speech, 16000, stft), 32, causal | {name: ours(name) for name in ("spsi", "rtpghi")}, min(rounds, 3))
    case = Case(joined(audio / "instruments/clarinet", 3, 44100), 44100, STFT(1024, 256))
    problem = Denoising()(case.signal, case.sr, case.stft, np.random.default_rng(0)).problem
    case.magnitude = problem.magnitude
    add(case, 500, {"riemannian, 500 iterations": ours("riemannian", observed=problem.observed)}, 1)
    case = Case(*scale()[0].load(), STFT(512, 64))
    problem = BandwidthExtension()(case.signal, case.sr, case.stft, np.random.default_rng(0)).problem
    add(
        case,
        100,
        {"hosoda, with its pitch": ours("hosoda", observed=problem.observed, known=problem.known, sr=case.sr)},
        2,
    )
    return section(
        "The papers' solvers, on one thread",
        ["Method", "STFT", "ms", "Against librosa's", "ms", "Ratio"],
        rows,
        n_keys=2,
    )


@kernel
def _transform_often(count: int, data: Array, spare: Array, plan: fft.Plan) -> None:
    for index in range(count):
        fft.transform(data, plan.passes, plan.twiddles, plan.chirp, index % 2 == 0, spare)


def bare_transforms(n_fft: int, count: int) -> Callable[[], None]:
    """Each of them transforms fft.ELEMENT frames."""
    buffers = aligned_zeros((2, (n_fft + 2) * fft.ELEMENT), np.float32)
    return partial(_transform_often, count, *buffers, fft.plan(n_fft, np.dtype(np.float32)))


def fft_share(audio: Path, rounds: int) -> str:
    """32 iterations are 65 transforms of every frame."""
    rows = []
    for case in (Case(joined(audio / "speech/val", 10, 16000), 16000, stft) for stft in SETTINGS):
        calls = {
            "scipy": lambda case=case: [scipy.fft.rfft(scipy.fft.irfft(case.spectrum.T)).size for _ in range(32)],
            "own": bare_transforms(case.stft.n_fft, 65 * -(-case.magnitude.shape[1] // fft.ELEMENT)),
            "librosa": case.call(librosa_griffinlim()),
            "rephase": case.call(ours("griffinlim")),
        }
        times = interleaved(calls, rounds)
        for name, bare in (("librosa", "scipy"), ("rephase", "own")):
            rows.append([case.name, name, ms(times[name]), ms(times[bare]), f"{times[bare] / times[name]:.0%}"])
    return section(
        "The bare FFTs' share of 32 iterations, on one thread",
        ["STFT", "Library", "All (ms)", "FFTs (ms)", "Share"],
        rows,
        n_keys=2,
    )


def every_method(audio: Path, rounds: int, out: Path) -> str:
    short = Case(joined(audio / "speech/val", 10, 16000), 16000, SETTINGS[0])
    long = Case(np.tile(short.signal, 10), 16000, SETTINGS[0])
    rivals = {
        "librosa": librosa_griffinlim(),
        "librosa, 300 it.": librosa_griffinlim(300),
        "torch.stft": torch_griffinlim(),
        "pghipy": pghipy_pghi(),
        "lws": lws_batch(),
    }
    inverters = {method: short.any_method(method) for method in ONE_SOURCE} | rivals
    inverters |= {f"auto, {quality}": ours("auto", quality=quality) for quality in ("fast", "best")}
    inverters["griffinlim"] = ours("griffinlim")
    times = interleaved({name: short.call(each) for name, each in inverters.items()}, min(rounds, 3))
    points = {name: (times[name], short.convergence(inverters[name])) for name in times if name not in NEED_A_PHASE}
    write_bytes(out / "speed.png", plot(points, set(rivals)))
    rows = []
    for method in ONE_SOURCE:
        pair = interleaved({case: case.call(case.any_method(method)) for case in (short, long)}, 1, warm_up=False)
        rows.append([method, ms(times[method]), f"{pair[long] / pair[short]:.0f}"])
    header = ["Method", "ms for 10 s", "100 s, as a multiple"]
    return section("Every method at its defaults, on one thread, at 512/128", header, rows)


def plot(points: dict[str, tuple[float, float]], rivals: set[str]) -> bytes:
    """A row for each method, with the best sound on top."""
    names = sorted(points, key=lambda name: -points[name][1])
    seconds, quality = np.transpose([points[name] for name in names])
    kinds = [
        "other libraries" if name in rivals else "rephase's defaults" if name in DEFAULTS else "rephase"
        for name in names
    ]
    with plots.panels(2, size=(4.4, 6.4), sharey=True) as grid:
        left, right = grid.axes
        for index, kind in enumerate(("rephase", "other libraries", "rephase's defaults")):
            rows = np.flatnonzero(np.equal(kinds, kind))
            left.barh(rows, quality[rows], color=plots.colour(index), label=kind)
            bars = right.barh(rows, 1000 * seconds[rows], color=plots.colour(index))
            right.bar_label(bars, fmt="%.0f", padding=3, fontsize=8)
        left.set_yticks(range(len(names)), names)
        left.set(xlabel="Spectral convergence (dB); longer is better", ylim=(-0.7, len(names) - 0.3))
        left.invert_xaxis()
        left.grid(axis="x")
        left.legend(loc="lower right")
        right.set(xscale="log", xlabel="Milliseconds for 10 s of speech; shorter is better")
        right.margins(x=0.12)
        plots.log_axis(right.xaxis)
    return grid.image


def main() -> None:
    parts = {"defaults": defaults, "vocoders": vocoders, "sizes": sizes, "batch": batch, "torch": in_torch}
    parts |= {"music": music, "papers": papers, "fft": fft_share}
    arguments = parser(__doc__)
    arguments.add_argument("--rounds", type=int, default=7)
    arguments.add_argument("--only", nargs="+", choices=[*parts, "methods"], default=[*parts, "methods"])
    given = arguments.parse_args()
    parts["methods"] = partial(every_method, out=given.out)
    torch_griffinlim()  # loads torch, so that `threads` can limit it
    text = [f"Measured on {machine()}\n"]
    for name in given.only:
        with threads(1):
            text.append(parts[name](given.audio, given.rounds))
    write_text(given.out / "speed.md", "\n".join(text))


if __name__ == "__main__":
    main()
