"""Miller's Tables 2 and 3 for several species at once. Each species is simulated from another model."""

from pathlib import Path

import selformula as sf

template = sf.datasets.load_twin_trawl()
truths = {
    "constant": "ρ ~ 1",
    "pairs differ": "ρ ~ 1 + 1|pair",
    "day and night": "ρ ~ dn + s(length) + 1|pair",
    "overdispersed": "ρ ~ s(length) + 1|pair; φ ~ 1",
}
catches = {name: sf.fit(formula, template).simulate(seed=1) for name, formula in truths.items()}

# With n_jobs=-1, the species are shared among all cores.
species = sf.compare_efficiency(catches, covariate="dn")
summary = species.summary()
print(summary)
print(species.best["day and night"].methods())

# Table 2 is given the width of a page turned on its side, so that it stays in one piece.
Path("table_2.tex").write_text(sf.to_latex(species.standard_table, width=19), encoding="utf-8")
Path("table_3.tex").write_text(sf.to_latex(summary.tables["Best and extended models"]), encoding="utf-8")
species.report("many_species.html")
