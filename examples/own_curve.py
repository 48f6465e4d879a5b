"""A curve of your own, in a mixed model of a simulated covered codend."""

import matplotlib.pyplot as plt
import numpy as np

import selformula as sf


class Weibull(sf.Curve):
    """r(l) = 1 − 2^(−(l / L50)^shape)"""

    parameters = (sf.Location("L50"), sf.Scale("shape"))

    def log_retention(self, length, L50, shape):
        return np.log(-np.expm1(-np.log(2) * (length / L50) ** shape))


formulas = {name: f"r ~ {name}(length); L50 ~ mesh + (1|haul)" for name in ("weibull", "logistic")}
models = sf.compare(formulas, sf.datasets.load_covered_codend(), curves=[Weibull])
print(models.summary())

weibull = models.fits["weibull"]
print(weibull.retention_lengths(at={"mesh": [90, 110]}))
weibull.plot(by="mesh", hauls=True)
plt.savefig("own_curve.png")

weibull.save("weibull.json")
print(sf.load("weibull.json", curves=[Weibull]))
