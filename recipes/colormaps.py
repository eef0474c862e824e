"""Store matplotlib's colour maps in the package, so that rephase-lite reads pictures without matplotlib."""

import matplotlib
import numpy as np

from rephase.conventions.colormaps import TABLES


def main() -> None:
    names = ["gray", *(name for name in matplotlib.colormaps if name != "gray" and not name.endswith("_r"))]
    colours = np.stack([matplotlib.colormaps[name]((np.arange(256) + 0.5) / 256, bytes=True)[:, :3] for name in names])
    colours[0] = np.arange(256)[:, None]  # matplotlib's rounding leaves out a few greys, which other programs use
    np.savez_compressed(TABLES, names=names, colours=colours)
    print(f"{TABLES}: {len(names)} colour maps of matplotlib {matplotlib.__version__}")


if __name__ == "__main__":
    main()
