"""A simulated gang of gillnets, by Holt's regression and by likelihood."""

import matplotlib.pyplot as plt

import selformula as sf

table = sf.datasets.load_gillnets(as_frame=True)
holt = sf.classical.holt(table["length"], table.drop(columns="length"), mesh=[60, 70, 80, 95, 110])
print(holt.estimates)

models = sf.compare(
    {
        "Holt's": "r ~ normal(length); mode ~ 0 + mesh",
        "normal": "r ~ normal(length/mesh)",
        "gamma": "r ~ gamma(length/mesh)",
        "lognormal": "r ~ lognormal(length/mesh)",
    },
    sf.datasets.load_gillnets(),
)
print(models.summary())
print(models.best.retention_lengths(gear="M80"))

figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4), layout="constrained")
holt.plot(left).set_title("Holt's regression")
models.best.plot(right).set_title("The best model by likelihood")
figure.savefig("gillnets.png")
