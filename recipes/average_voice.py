"""Measure the average voice, whose statistics stand in for those of bands that were standardised over an utterance."""

import argparse
import json
import os
from pathlib import Path

import numpy as np

from rephase.conventions.average_voice import STATISTICS, loudness, response
from rephase.conventions.framing import Framing
from rephase.conventions.preset import Preset
from rephase.data.folder import folder
from rephase.data.recording import Recording
from rephase.dsp.arrays import Array

RECORDINGS, SECONDS = ["speech/train/*", "extra/speech_wide/train/*"], 8
FRAMING = Framing.of(
    Preset(sr=24000, n_fft=1024, win_length=600, hop_length=240, power=2, n_mels=64, fmax=10800, htk=True)
)
PASSBAND = 0.45  # of a recording's own rate; its anti-aliasing filter takes out what lies above
DEEPEST = 1e-7  # of the loudest frame's RMS, for each root of a Hz: far below any microphone's noise


def statistics(recording: Recording) -> Array:
    """Return the mean and the standard deviation (2, bands) of the log amplitude density, NaN past the passband."""
    rate = recording.load(None, 0.1)[1]
    density = np.sqrt(FRAMING.plain_values(recording.load(24000, SECONDS)[0]) / response(FRAMING, 64))
    density /= loudness(density, FRAMING.centres(64)).max()
    nepers = np.log(np.maximum(density[:, density.max(axis=0) > DEEPEST], DEEPEST))
    return np.where(FRAMING.centres(64) < PASSBAND * rate, [nepers.mean(axis=1), nepers.std(axis=1)], np.nan)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    audio = os.environ.get("REPHASE_TEST_AUDIO")
    parser.add_argument("--audio", type=Path, default=audio, required=audio is None)
    recordings = folder(parser.parse_args().audio, include=RECORDINGS)
    mean, std = np.nanmean([statistics(recording) for recording in recordings], axis=0)
    columns = {"hertz": FRAMING.centres(64).round(), "mean": mean.round(2), "std": std.round(2)}
    lines = ",\n".join(f" {json.dumps(name)}: {json.dumps(column.tolist())}" for name, column in columns.items())
    STATISTICS.write_text(f"{{\n{lines}\n}}\n")
    print(f"{STATISTICS}: {len(recordings)} recordings")


if __name__ == "__main__":
    main()
