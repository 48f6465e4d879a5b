"""A simulated trial of a sorting grid ahead of a covered codend: the tables and figures of its paper."""

from pathlib import Path

import matplotlib.pyplot as plt

import selformula as sf

REPLICATES = 100  # Use 1,000 for a result.
MINIMUM_SIZE = 44.5  # Lengths are to the nearest cm, so this is the edge between two classes.

catch = sf.datasets.load_grid_codend()
total = catch.pooled()

# Table 1: does every fish meet the grid?
models = sf.compare(
    {name: f"r[grid] ~ {name}(length); r[cover] ~ logistic(length)" for name in ("logistic", "probit", "clogistic")},
    total,
)
print(models.summary())

# Table 2: the fit, its parameters, and the whole gear's retention, with the double bootstrap's intervals.
fit = models.best
boot = fit.bootstrap(REPLICATES, seed=1, levels=("haul", "fish"))
print(fit.deviance_test())
print(fit.goodness_of_fit())  # The outer classes hold too few fish for the deviance's test, which warns of it.
print(boot.curve_parameters().round(3))
print(boot.retention_lengths("codend", percent=[5, 25, 50, 75, 95]).round(1))
Path("grid_trial_parameters.tex").write_text(boot.summary().as_latex(), encoding="utf-8")

# Table 3: what is kept below and from the minimum size, in numbers and in weight (taken as length³).
print(catch.indicators(MINIMUM_SIZE, lambda length: length**3, n=REPLICATES, seed=1))

# Figure 1: each device, and the whole gear. A device goes by its cover's name, and the whole gear by the codend's.
TITLES = {"grid": "(a) Grid", "cover": "(b) Codend", "codend": "(c) Grid and codend"}
figure, axes = plt.subplots(1, 3, figsize=(9, 3.2), sharey=True, layout="constrained")
for ax, (gear, title) in zip(axes, TITLES.items()):
    boot.plot(ax, gear=gear)
    ax.axvline(MINIMUM_SIZE, color="black", linewidth=0.8, linestyle="--")
    ax.set(title=title, xlabel="Length (cm)", ylabel="Retention probability")
    ax.label_outer()
figure.savefig("grid_trial_retention.png", dpi=300)

# Figure 2: the fish that were measured in each compartment, and the numbers that the curves give.
TITLES = {"grid": "(a) Grid's cover", "cover": "(b) Codend's cover", "codend": "(c) Codend"}
figure, axes = plt.subplots(1, 3, figsize=(9, 3.2), sharey=True, layout="constrained")
sf.fit(fit.model.formula, catch).plot_frequencies(axes)
for ax in axes:
    ax.set(title=TITLES[ax.get_title()], xlabel="Length (cm)", ylabel="Fish measured")
    ax.label_outer()
figure.savefig("grid_trial_lengths.png", dpi=300)
