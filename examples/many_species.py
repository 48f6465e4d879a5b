"""The 13 models for several species at once, as in Miller's Table 2. Each species is simulated from another model."""

import selformula as sf

template = sf.datasets.load_twin_trawl()
truths = {
    "constant": "ρ ~ 1",
    "pairs differ": "ρ ~ 1 + 1|pair",
    "smooth": "ρ ~ s(length) + 1|pair",
    "overdispersed": "ρ ~ s(length) + 1|pair; φ ~ 1",
}
catches = {name: sf.fit(formula, template).simulate(seed=1) for name, formula in truths.items()}

# With n_jobs=-1, the species are shared among all cores.
species = sf.compare_efficiency(catches)
print(species.summary())
for name, best in species.best.items():
    print(f"{name}: {best.model.formula}")
species.report("many_species.html")
