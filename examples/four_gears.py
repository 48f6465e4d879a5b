"""Mitchell's study, on simulated data: SELECT beside SELF, with bands and residuals."""

import matplotlib.pyplot as plt

import selformula as sf

REPLICATES = 30  # Use 1,000 for a result.
CURVES = "r[SLS, 20mm, STN] ~ explogistic(length); r[SKT] ~ logistic(length)"

catch = sf.datasets.load_smelt_gears()
# SKT met few small fish, so its selection range is not determined. As in the paper, it is bounded.
bounds = {"SR[SKT]": (2, None)}
fits = {
    "SELECT": sf.fit(f"{CURVES}; p ~ date", catch, bounds=bounds),
    "SELF": sf.fit(f"{CURVES}; ψ ~ lognormal(length); μ ~ date; σ ~ season", catch, bounds=bounds, support=(1, 90)),
}
print(fits["SELECT"].intensities().round(2))
print(fits["SELF"].population().round(2))

figure, axes = plt.subplots(2, 2, figsize=(7.2, 5), sharey=True, layout="constrained")
for name, fit in fits.items():
    print(fit.summary())
    boot = fit.bootstrap(REPLICATES, seed=1, levels=("haul", "tow", "fish"), positive_tows=True)
    boot.plot(axes, label=name)
    fit.plot_residuals(against="length")
    plt.savefig(f"four_gears_residuals_{name}.png")
figure.savefig("four_gears_curves.png")
