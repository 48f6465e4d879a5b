"""Miller's study, on simulated data: from the AIC table to calibrated biomass."""

import matplotlib.pyplot as plt

import selformula as sf

REPLICATES = 200  # Use 1,000 for a result.

catch = sf.datasets.load_twin_trawl()
models = sf.compare_efficiency(catch, covariate="dn")
print(models.summary())
print(models.best.summary())
models.report("twin_trawl.html")

boot = models.best.bootstrap(REPLICATES, seed=1, strata="dn")
boot.plot()
plt.savefig("twin_trawl_efficiency.png")

tables = sf.datasets.load_survey()
survey = sf.Survey(*tables, effort="swept_km2", size="area_km2", catch="catch", by="year")
weights = sf.LengthWeight(tables.lengths, weight="weight_kg", by="year").fit()
print(survey.check_weights(weights, weighed="catch_kg"))
print(survey.biomass_ratio(weights, efficiency=boot, gear="rockhopper"))

plain = survey.bootstrap(REPLICATES, seed=1, length_weight=weights)
calibrated = survey.bootstrap(REPLICATES, seed=1, length_weight=weights, efficiency=boot, gear="rockhopper")
print(calibrated.summary())
survey.plot({"rockhopper": plain, "chain sweep": calibrated})
plt.savefig("twin_trawl_biomass.png")
