"""Draws the picture of ideas.md, from a generated voice."""

from pathlib import Path
from typing import Any

import numpy as np

from rephase import STFT, phase_differences
from rephase.data.generated import synthetic
from rephase.dsp.arrays import wrap
from rephase.dsp.differences import bin_advance, window_delay
from rephase.lab.reporting import plots

N_BINS, HOP = 64, 2


def draw_grid(axes: Any) -> None:
    axes.scatter(*np.meshgrid(range(4), range(5)), color="#999999", s=22)
    arrows = (
        ("IF", (2, 1), 0, (1.4, 0.62)),
        ("GD", (1, 2), 0, (1.1, 1.5)),
        (f"IFPD,\nhop {HOP}", (1, 1 + HOP), -0.45, (-0.05, 2.25)),
    )
    for index, (name, end, bend, place) in enumerate(arrows):
        style = {"arrowstyle": "<->", "color": plots.colour(index), "lw": 2, "connectionstyle": f"arc3,rad={bend}"}
        axes.annotate("", end, (1, 1), arrowprops=style)
        axes.text(*place, name, color=plots.colour(index), fontweight="bold")
    axes.set(title="Three differences of phase", xlabel="Frame", ylabel="Bin", xticks=[], yticks=[], xlim=(-0.4, 3.3))


def main() -> None:
    signal, sr = synthetic(count=1, seconds=1.0)[0].load()
    stft = STFT(512, 64)
    spectrum = stft.forward(signal[2000:8400])
    steps = phase_differences(spectrum, hops=(1, HOP))
    angles = {
        "Its phase, which is missing": np.angle(spectrum),
        "IF: to the next frame": wrap(steps.time - bin_advance(stft)[:, None]),
        "GD: to the next bin": wrap(steps.frequency[1] - window_delay(stft)),
        f"IFPD: to the bin {HOP} above": wrap(steps.frequency[HOP] - HOP * window_delay(stft)),
    }
    style = {"origin": "lower", "aspect": "auto", "extent": (0, 0.4, 0, N_BINS * sr / stft.n_fft / 1000)}
    with plots.panels(6, columns=3, size=(2.9, 2.4), extra_width=0.7) as grid:
        given, first, scheme, *others = grid.axes
        level = 20 * np.log10(abs(spectrum[:N_BINS]) + 1e-6)
        given.imshow(level, cmap="magma", vmin=level.max() - 60, **style)
        given.set_title("A spectrogram's magnitude")
        for axes, (title, values) in zip([first, *others], angles.items(), strict=True):
            image = axes.imshow(values[:N_BINS], cmap="twilight", vmin=-np.pi, vmax=np.pi, **style)
            axes.set_title(title)
        for axes in (given, first, *others):
            axes.set(xlabel="Time (s)", ylabel="Frequency (kHz)")
        draw_grid(scheme)
        grid.figure.colorbar(image, ax=grid.axes, label="Radians", shrink=0.6)
    (Path(__file__).parent / "images/ideas.png").write_bytes(grid.image)


if __name__ == "__main__":
    main()
