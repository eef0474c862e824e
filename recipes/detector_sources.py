"""What the detector must know besides plain recordings: test signals, filtered sound, and charts."""

import io

import numpy as np
import scipy.signal
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.random import Generator
from PIL import Image

from rephase.dsp.arrays import Array
from rephase.networks.conv.examples import pick


def test_signal(rng: Generator) -> tuple[Array, int]:
    """Return what people try a library on: tones, sweeps, vibrato, sawteeth, clicks or noise."""
    rate = pick(rng, {16000: 0.6, 22050: 0.4})
    time = np.arange(round(rng.uniform(1, 4) * rate)) / rate
    signal = np.zeros(len(time))
    for _ in range(pick(rng, {1: 0.7, 2: 0.2, 3: 0.1})):
        hertz = 60 * 2 ** rng.uniform(0, 6.8) if rng.random() < 0.7 else rng.uniform(0.01, 0.49) * rate
        hertz = round(hertz, -1) if rng.random() < 0.4 else hertz
        sweep = rng.uniform(-hertz, rate / 2 - hertz) / time[-1] * (rng.random() < 0.25)
        vibrato = rng.uniform(0, 30) * np.sin(rng.uniform(5, 50) * time) * (rng.random() < 0.25)
        angle = 2 * np.pi * (hertz + sweep / 2 * time) * time + vibrato
        form = pick(rng, {"tone": 0.42, "harmonics": 0.14, "aliased": 0.16, "clicks": 0.14, "noise": 0.14})
        if form == "clicks":
            burst = np.hanning(size := rng.integers(3, 60)) * rng.standard_normal(size)
            signal += np.convolve(np.arange(len(time)) % rng.integers(100, 8000) == 0, burst, "same")
        elif form == "noise":
            signal += rng.standard_normal(len(time)) * 10 ** rng.uniform(-4, 0)
        elif form == "aliased":
            angle /= 1 + hertz // 1000 * 4
            signal += scipy.signal.square(angle) if rng.random() < 0.3 else scipy.signal.sawtooth(angle)
        else:
            count = 1 if form == "tone" else int(np.clip(rate / 2 / hertz, 1, rng.integers(2, 40)))
            signal += sum(np.sin(k * angle) / k for k in range(1, count + 1))
    return signal.astype(pick(rng, {np.float32: 0.7, np.float64: 0.3})), rate


def filtered(signal: Array, sr: int, rng: Generator) -> Array:
    """Return the signal without its low or its high frequencies, so that its slope does not tell which way is up."""
    kind, hertz = pick(rng, {"highpass": 0.7, "lowpass": 0.3}), min(300 * 2 ** rng.uniform(0, 3.8), 0.4 * sr)
    sections = scipy.signal.butter(int(rng.integers(2, 11)), hertz, kind, fs=sr, output="sos")
    return np.asarray(scipy.signal.sosfilt(sections, signal), signal.dtype)


def chart(signal: Array, rng: Generator) -> Array:
    """Return the grey levels (height, width) inside a chart's axes: of a waveform, a spectrum, curves, dots or bars."""
    figure = Figure((rng.uniform(3, 9), rng.uniform(1.5, 5)))
    axes, kind = figure.add_axes((0, 0, 1, 1)), rng.choice(["waveform", "spectrum", "curves", "curves", "dots", "bars"])
    signal = signal[: round(2 ** rng.uniform(8, 15))]
    for _ in range(pick(rng, {1: 0.6, 2: 0.2, 4: 0.2})):
        colour, count = str(rng.uniform(0, 0.7)), round(2 ** rng.uniform(3.5, 10))
        if kind == "dots":
            axes.scatter(*rng.standard_normal((2, count)), s=rng.uniform(4, 40), color=colour)
        elif kind == "bars":
            axes.bar(range(min(count, 30)), rng.random(min(count, 30)), color=colour)
        else:
            walk, wave = rng.standard_normal(count).cumsum(), np.sin(np.linspace(0, rng.uniform(3, 120), count))
            curves = {"waveform": signal, "spectrum": np.log(np.abs(np.fft.rfft(signal)) + 1e-6)}
            line = curves.get(kind, (walk, wave, rng.standard_normal(count))[rng.integers(3)])
            axes.plot(line, color=colour, linewidth=rng.choice([0.5, 1, 1.5, 1.5, 3]))
    axes.grid(rng.random() < 0.3)
    (canvas := FigureCanvasAgg(figure)).draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())[3:-3, 3:-3, 0])
    if rng.random() < 0.25:
        image.save(buffer := io.BytesIO(), "JPEG")
        image = Image.open(buffer)
    return np.asarray(image, np.float32)
