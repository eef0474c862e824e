"""The time and the peak memory of a new process, on short and on long input. Linux only."""

import tempfile
import time
from pathlib import Path

import numpy as np
from common import joined, parser, section
from timing import peak_memory

import rephase
from rephase import STFT
from rephase.data.degrade import blurred
from rephase.files import write_text

STFT_OF_SPEECH = STFT(512, 128)
PEER = "import common, rephase; common.{}()(S, rephase.STFT(512, 128), 160000)"
SHORT = {
    "reconstruct": "import rephase; rephase.reconstruct(S)",
    "griffinlim": "import rephase; rephase.griffinlim(S)",
    "librosa": "import librosa; librosa.griffinlim(S)",
    "torch.stft": PEER.format("torch_griffinlim"),
    "pghipy": PEER.format("pghipy_pghi"),
    "lws": PEER.format("lws_batch"),
}


def measured(array: np.ndarray, code: str, warm_up: bool) -> list[str]:
    """Seconds and MB of a process that loads the array as S."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "S.npy")
        np.save(path, array)
        for _ in range(1 + warm_up):
            started = time.perf_counter()
            peak = peak_memory(f"import numpy; S = numpy.load({str(path)!r}); {code}")
        return [f"{time.perf_counter() - started:.1f}", f"{peak / 1e6:.0f}"]


def short(audio: Path) -> str:
    magnitude = np.abs(STFT_OF_SPEECH.forward(joined(audio / "speech/val", 10, 16000)))
    rows = [[name, *measured(magnitude, code, True)] for name, code in SHORT.items()]
    return section("A new process that inverts 10 s, with warm caches", ["Call", "Seconds", "Peak memory (MB)"], rows)


def first_calls(audio: Path) -> str:
    speech = joined(audio / "speech/val", 10, 16000)
    cases = {
        "reconstruct, at 512/128": (np.abs(STFT_OF_SPEECH.forward(speech)), "reconstruct(S)", 2),
        "the same on one thread": (np.abs(STFT_OF_SPEECH.forward(speech)), "reconstruct(S)", 1),
        "reconstruct, at 400/100": (np.abs(STFT(400).forward(speech)), "reconstruct(S)", 2),
        "invert, a hifigan mel": (rephase.spectrogram(speech, "hifigan"), "invert(S, 'hifigan')", 2),
    }
    rows = []
    for name, (array, call, n_threads) in cases.items():
        with tempfile.TemporaryDirectory() as cache:
            settings = {"NUMBA_CACHE_DIR": cache, "OMP_NUM_THREADS": str(n_threads)}
            code = f"import os; os.environ |= {settings!r}; import rephase; rephase.{call}"
            rows.append([name, *measured(array, code, False)])
    return section("The same with an empty cache", ["Call", "Seconds", "Peak memory (MB)"], rows)


def long(audio: Path) -> str:
    speech = joined(audio / "speech/val", 1200, 16000)
    magnitude, mel = np.abs(STFT_OF_SPEECH.forward(speech)), rephase.spectrogram(speech, "whisper")
    cases = [
        ("griffinlim(S)", "exact", magnitude, magnitude.nbytes),
        ("reconstruct(S)", "exact", magnitude, magnitude.nbytes),
        ("reconstruct(S)", "blurred", blurred(magnitude, 1, 0.7), magnitude.nbytes),
        ("invert(S, 'whisper')", "mel", mel, 4 * 201 * mel.shape[-1]),
    ]
    rows = [
        [call, kind, f"{size / 1e6:.0f}", *measured(array, f"import rephase; rephase.{call}", False)]
        for call, kind, array, size in cases
    ]
    header = ["Call", "Input", "Its linear size (MB)", "Seconds", "Peak memory (MB)"]
    return section("20 minutes of speech, on all cores", header, rows, n_keys=2)


def main() -> None:
    given = parser(__doc__).parse_args()
    write_text(given.out / "memory.md", "\n".join(table(given.audio) for table in (short, first_calls, long)))


if __name__ == "__main__":
    main()
