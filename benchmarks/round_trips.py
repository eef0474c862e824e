"""Real speech through each preset and back."""

import joblib
import numpy as np
from common import at_its_level, parser, section
from scipy.signal import correlate, fftconvolve

import rephase
from rephase import metrics
from rephase.conventions.preset import load_preset
from rephase.data.folder import folder
from rephase.data.recording import Recording
from rephase.files import write_text

SECONDS = 4
LINEAR_SIZES = {"n_fft": 512, "hop_length": 128, "sr": 16000}
PEAK = 2000.0  # for a preset that would discard the level; above any of these recordings'
VARIANTS = {
    "kaldi": [{"per_utterance": "mean"}, {"per_utterance": "mean_and_std"}],
    "matlab_mel": [{"n_mels": 80}],
    "nemo": [{"per_utterance": None}],
    "speechbrain": [{"n_mels": 80}],
}


def round_trip(name: str, recording: Recording, **fields: object) -> tuple[float, float, float]:
    """PESQ, the change of level in dB, and the shift of the envelope in samples."""
    preset = load_preset(name)
    fields |= {"sr": preset.sr, "peak": PEAK if preset.relative_to_peak else None} if preset.n_mels else LINEAR_SIZES
    signal, sr = recording.load(load_preset(name, fields).sr, SECONDS)
    signal = at_its_level(signal, name)
    estimate = rephase.invert(rephase.spectrogram(signal, name, **fields), name, length=len(signal), **fields)
    envelopes = [fftconvolve(each**2, np.hanning(sr // 40)) for each in (estimate, signal)]
    shift = correlate(*envelopes).argmax() - len(envelopes[1]) + 1
    return metrics.pesq(signal, estimate, sr), 20 * np.log10(estimate.std() / signal.std()), shift


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--only", nargs="+", default=rephase.presets())
    arguments.add_argument("--workers", type=int, default=-1)
    given = arguments.parse_args()
    recordings, rows = folder(given.audio / "speech/test")[::3], []
    cases = [(name, fields) for name in given.only for fields in ({}, *VARIANTS.get(name, ()))]
    for name, fields in cases:
        calls = (joblib.delayed(round_trip)(name, recording, **fields) for recording in recordings)
        pesq, level, shift = np.transpose(joblib.Parallel(given.workers)(calls))
        label = ", ".join([name, *(f"`{field}={value!r}`" for field, value in fields.items())])
        rows.append([label, f"{pesq.mean():.2f}", f"{abs(level).max():.2f}", f"{np.median(abs(shift)):.0f}"])
    header = ["Preset", "Mean PESQ", "Largest change of level (dB)", "Median shift (samples)"]
    write_text(given.out / "round_trips.md", section(f"Round trips of {len(recordings)} speakers", header, rows))


if __name__ == "__main__":
    main()
