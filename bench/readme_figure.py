"""Draw the README's picture, from its example: python bench/readme_figure.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fracspec as fs

IMAGE = Path(__file__).parents[1] / "docs" / "images" / "solution.png"


def main():
    u = fs.solve(fs.Caputo(1.8) + fs.RieszIntegral(0.5) + 15, np.exp, conditions={fs.At(-1): 1, fs.At(1): 0})
    figure = Figure(figsize=(8.6, 2.4), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[2, 1])
    u.plot(left).set_ylabel("u")
    u.plot_coefficients(right)
    figure.savefig(IMAGE, dpi=100)
    print(u)


if __name__ == "__main__":
    main()
