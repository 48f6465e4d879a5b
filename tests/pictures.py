"""Draws the pictures in the docs: python -m tests.pictures"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import selformula as sf
from tests.curves.test_curves import CURVES, EQUATIONS, true_curve

FOLDER = Path(__file__).parents[1] / "docs" / "pictures"

if __name__ == "__main__":
    sf.fit("ρ ~ dn * s(length) + s(length)|pair", sf.datasets.load_twin_trawl()).plot()
    plt.savefig(FOLDER / "efficiency.png", dpi=90)

    codends = sf.fit("r ~ logistic(length); L50 ~ mesh + (1|haul)", sf.datasets.load_covered_codend())
    codends.plot(by="mesh", minimum_size=27)
    plt.savefig(FOLDER / "ogives.png", dpi=80)

    smelt, bounds = sf.datasets.load_smelt_gears(), {"SR[SKT]": (2, None)}
    curves = "r[SLS, 20mm, STN] ~ explogistic(length); r[SKT] ~ logistic(length)"
    select = sf.fit(f"{curves}; p ~ date", smelt, bounds=bounds)
    population = "ψ ~ lognormal(length); μ ~ date; σ ~ season"
    sf.fit(f"{curves}; {population}", smelt, bounds=bounds, support=(1, 90)).plot(select.plot(panels=True))
    plt.savefig(FOLDER / "gears.png", dpi=80)

    figure, axes = plt.subplots(3, 5, figsize=(11, 5.5), sharey=True, layout="constrained")
    lengths = np.linspace(10, 50, 200)
    for ax, (name, curve) in zip(axes.flat, CURVES.items()):
        ax.plot(lengths, true_curve(name)(lengths), color="#D55E00" if curve.dome else "#0072B2")
        ax.set_title(f"{name}\n{', '.join(map(str, EQUATIONS[name][1]))}", fontsize="small")
        ax.spines[["top", "right"]].set_visible(False)
    for ax in axes.flat[len(CURVES) :]:
        ax.remove()
    figure.supxlabel("length")
    figure.supylabel("retention")
    figure.savefig(FOLDER / "curves.png", dpi=90)
