"""Draw the README's picture, from its examples: python bench/readme_figure.py"""

import re
from pathlib import Path
from types import SimpleNamespace

from matplotlib.figure import Figure

ROOT = Path(__file__).parents[1]


def main():
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S)[1], names)
    made = SimpleNamespace(**names)
    figure = Figure(figsize=(9.6, 2.5), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    made.u.plot(left).set(title="an equation", ylabel="u")
    made.w.plot(middle).set_title("a PDE")
    figure.axes[-1].set_ylabel("w")
    right.plot(made.t, made.data, ".", color="gray", markersize=3)
    right.plot(made.t, made.model(made.t, *made.best))
    right.set(title=f"a fit: order {made.best[0]:.2f}, gain {made.best[1]:.1f}", xlabel="t")
    figure.savefig(ROOT / "docs" / "images" / "readme.png", dpi=100)


if __name__ == "__main__":
    main()
