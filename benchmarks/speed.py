"""rephase beside librosa, pghipy, lws and a Griffin-Lim on torch.stft. Run it on an idle machine."""

import tempfile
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
    section,
    torch_griffinlim,
)
from timing import interleaved, new_process, peak_memory, threads

import rephase
from rephase import STFT, metrics
from rephase.data.degrade import blurred
from rephase.data.generated import scale
from rephase.dsp import fft
from rephase.dsp.arrays import Array, aligned_zeros
from rephase.dsp.jit import kernel
from rephase.dsp.simd import WIDE
from rephase.files import write_bytes, write_text
from rephase.lab.reporting import plots
from rephase.lab.tasks import BandwidthExtension, Denoising

SETTINGS = (STFT(512, 128), STFT(2048, 512))
NEED_A_PHASE = ("riemannian", "flip", "stftpi", "hosoda")
LIBROSA = "librosa, 32 iterations"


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


def peers(audio: Path, rounds: int) -> str:
    rows = []
    for sound, folder, sr in (("speech", "speech/val", 16000), ("music", "music", 44100)):
        for case in (Case(joined(audio / folder, 10, sr), sr, stft) for stft in SETTINGS):
            differences = rephase.phase_differences(case.spectrum)
            inverters = {
                LIBROSA: librosa_griffinlim(),
                "torch.stft, 32 iterations": torch_griffinlim(),
                "griffinlim, 32 iterations": ours("griffinlim"),
                "auto, fast": ours("auto", quality="fast"),
                "auto": ours("auto"),
                "mlc, given the differences": ours("mlc", differences=differences),
                "pghipy": pghipy_pghi(),
                "pghi": ours("pghi"),
            }
            if sound == "speech":
                inverters |= {"lws, 100 iterations": lws_batch(), "legla, 100 iterations": ours("legla")}
            times = []
            for count in (1, 2):
                with threads(count):
                    times.append(
                        interleaved(
                            {name: case.call(each) for name, each in inverters.items()},
                            rounds,
                            warm_up=count == 1,
                        )
                    )
            for name, inverter in inverters.items():
                cells = [f"{ms(each[name])} ({each[LIBROSA] / each[name]:.1f}x)" for each in times]
                rows.append(
                    [
                        f"{sound}, {case.name}",
                        name,
                        *cells,
                        "" if "given" in name else f"{case.convergence(inverter):.1f}",
                    ]
                )
    header = ["Sound", "Method", "1 thread", "2 threads", "Spectral convergence (dB)"]
    return section("Milliseconds for 10 s of sound (and the speed relative to librosa)", header, rows, n_keys=2)


def inexact(audio: Path, rounds: int) -> str:
    """What it costs to find out whether a magnitude is exact, and to restore one that is not."""
    columns = []
    cases = [Case(joined(audio / "speech/val", 10, 16000), 16000, STFT(n, n // 4)) for n in (512, 1024, 2048)]
    for case in cases:
        blur = blurred(case.magnitude, 1, 0.7)
        calls = {LIBROSA: case.call(librosa_griffinlim())}
        for quality in ("fast", "default"):
            calls[f"{quality}, exact=True"] = case.call(ours("auto", quality=quality, exact=True))
            calls[f"{quality}, found to be exact"] = case.call(ours("auto", quality=quality))
            calls[f"{quality}, blurred"] = partial(ours("auto", quality=quality), blur, case.stft, len(case.signal))
        observing = ours("auto", observed=np.angle(case.spectrum))
        calls["default, blurred, with observed="] = partial(observing, blur, case.stft, len(case.signal))
        columns.append(interleaved(calls, rounds))
    rows = [[name, *(f"{ms(each[name])} ({each[LIBROSA] / each[name]:.1f}x)" for each in columns)] for name in calls]
    title = "auto on exact and inexact magnitudes: milliseconds for 10 s of speech, on one thread"
    return section(title, ["Call", *(case.name for case in cases)], rows)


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
        add(Case(speech, 16000, stft), 32, causal | {name: ours(name) for name in ("spsi", "rtpghi")}, rounds)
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
def _bare_transforms(count: int, data: Array, spare: Array, passes: Array, twiddles: Array) -> None:
    for index in range(count):
        fft.transform(data, passes, twiddles, index % 2 == 0, spare)


def fft_share(audio: Path, rounds: int) -> str:
    """32 iterations are 65 transforms of every frame."""
    rows = []
    for case in (Case(joined(audio / "speech/val", 10, 16000), 16000, stft) for stft in SETTINGS):
        n_fft, n_frames = case.stft.n_fft, case.magnitude.shape[1]
        buffers, plan = (
            aligned_zeros((2, (n_fft + 2) * WIDE), np.float32),
            fft.plan(n_fft, np.dtype(np.float32)),
        )
        calls = {
            "scipy": lambda case=case: [scipy.fft.rfft(scipy.fft.irfft(case.spectrum.T)).size for _ in range(32)],
            "own": partial(_bare_transforms, 65 * -(-n_frames // WIDE), *buffers, plan.passes, plan.twiddles),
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
    rows, points = [], {}
    for method in rephase.methods():
        calls = {"short": short.call(short.any_method(method)), "long": long.call(long.any_method(method))}
        calls["short"]()
        is_slow = interleaved({"": calls["short"]}, 1, warm_up=False)[""] > 0.25
        times = interleaved(calls, 1 if is_slow else rounds, warm_up=False)
        rows.append([method, ms(times["short"]), f"{times['long'] / times['short']:.1f}"])
        if method not in NEED_A_PHASE:
            points[method] = times["short"], short.convergence(ours(method))
    others = {
        "auto, fast": ours("auto", quality="fast"),
        "auto, best": ours("auto", quality="best"),
        "griffinlim": ours("griffinlim"),
    }
    rivals = {
        "librosa": librosa_griffinlim(),
        "librosa, 300 it.": librosa_griffinlim(300),
        "torch.stft": torch_griffinlim(),
        "pghipy": pghipy_pghi(),
        "lws": lws_batch(),
    }
    for name, inverter in (others | rivals).items():
        quality = short.convergence(inverter)
        points[name] = interleaved({name: short.call(inverter)}, 1, warm_up=False)[name], quality
    write_bytes(out / "speed.png", plot(points, set(rivals)))
    return section(
        "Every method at its defaults, on one thread, at 512/128",
        ["Method", "ms for 10 s", "100 s, as a multiple"],
        rows,
    )


def plot(points: dict[str, tuple[float, float]], rivals: set[str]) -> bytes:
    with plots.panels(1, size=(8.5, 5.2)) as grid:
        axes = grid.axes[0]
        for label, colour, marker in (
            ("rephase", plots.colour(0), "o"),
            ("other libraries", plots.colour(1), "s"),
        ):
            own = np.array([point for name, point in points.items() if (name in rivals) == (marker == "s")])
            axes.scatter(1000 * own[:, 0], own[:, 1], color=colour, marker=marker, label=label, s=28)
        axes.set(
            xscale="log",
            xlabel="Milliseconds for 10 s of speech, one thread",
            ylabel="Spectral convergence (dB); higher up is better",
        )
        axes.margins(0.1, 0.06)
        axes.invert_yaxis()
        axes.grid()
        axes.legend(loc="upper left")
        plots.log_axis(axes.xaxis)
        grid.figure.draw_without_rendering()
        taken = [
            axes.annotate("o", (1000 * x, y), ha="center", va="center", alpha=0).get_window_extent()
            for x, y in points.values()
        ]
        for name, (seconds, quality) in points.items():  # each label takes the first free side of its point
            for offset, ha in (
                ((5, -3), "left"),
                ((-5, -3), "right"),
                ((0, 6), "center"),
                ((0, -12), "center"),
                ((5, 5), "left"),
                ((5, -11), "left"),
            ):
                text = axes.annotate(
                    name, (1000 * seconds, quality), offset, textcoords="offset points", ha=ha, fontsize=8.5
                )
                text.set(
                    color=plots.colour(1) if name in rivals else "black",
                    fontweight="bold" if "auto" in name else "normal",
                )
                if not text.get_window_extent().count_overlaps(taken) or offset == (5, -11):
                    break
                text.remove()
            taken.append(text.get_window_extent())
    return grid.png


def processes(audio: Path, rounds: int) -> str:
    with tempfile.TemporaryDirectory() as temporary:
        short, long = Path(temporary, "short.npy"), Path(temporary, "long.npy")
        np.save(short, np.abs(SETTINGS[0].forward(joined(audio / "speech/val", 10, 16000))))
        np.save(long, np.abs(SETTINGS[1].forward(joined(audio / "music", 600, 44100))))
        load = f"import numpy; S = numpy.load({str(short)!r}); "
        peer = load + "import common, rephase; common.{}()(S, rephase.STFT(512, 128), 160000)"
        programs = {
            "import rephase": "import rephase",
            "invert 10 s: auto": load + "import rephase; rephase.reconstruct(S)",
            "invert 10 s: griffinlim": load + "import rephase; rephase.griffinlim(S)",
            "invert 10 s: librosa": load + "import librosa; librosa.griffinlim(S)",
            **{
                f"invert 10 s: {name}": peer.format(call)
                for name, call in {
                    "torch.stft": "torch_griffinlim",
                    "pghipy": "pghipy_pghi",
                    "lws": "lws_batch",
                }.items()
            },
        }
        memory = {name: peak_memory(code) for name, code in programs.items()}
        times = interleaved(
            {name: partial(new_process, code) for name, code in list(programs.items())[:4]},
            rounds,
            warm_up=False,
        )
        rows = [[name, f"{times[name]:.2f}" if name in times else "", f"{memory[name] / 1e6:.0f}"] for name in programs]
        code, peaks = f"import numpy, rephase; rephase.reconstruct(numpy.load({str(long)!r}))", []
        seconds = interleaved({"": lambda: peaks.append(peak_memory(code))}, 1, warm_up=False)[""]
        rows.append(
            [
                f"invert 10 min at 44.1 kHz ({long.stat().st_size / 1e6:.0f} MB): auto",
                f"{seconds:.1f}",
                f"{peaks[0] / 1e6:.0f}",
            ]
        )
    return section("A new process, with warm caches", ["Program", "Seconds", "Peak memory (MB)"], rows)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--rounds", type=int, default=3)
    arguments.add_argument("--only", nargs="+", default=["peers", "inexact", "papers", "fft", "methods", "processes"])
    given = arguments.parse_args()
    parts = {
        "peers": peers,
        "inexact": inexact,
        "papers": papers,
        "fft": fft_share,
        "methods": partial(every_method, out=given.out),
        "processes": processes,
    }
    torch_griffinlim()  # loads torch, so that `threads` can limit it
    text = [f"Measured on {machine()}\n"]
    for name in given.only:
        with threads(1):
            text.append(parts[name](given.audio, given.rounds))
    write_text(given.out / "speed.md", "\n".join(text))


if __name__ == "__main__":
    main()
