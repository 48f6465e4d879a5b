"""Newman's study: from his covered codend to an abundance estimate, for the stratum of his Appendix C."""

import matplotlib.pyplot as plt
import pandas as pd

import selformula as sf

fit = sf.fit("r ~ length", sf.datasets.load_smelt_codend())
print(fit.summary())
fit.plot()
plt.savefig("smelt_selectivity.png")

# Area 1 in September 1995, with volumes in acre-feet (Newman 2008, Appendix C).
tows = pd.DataFrame({"tow": [336, 337, 338, 339], "stratum": 1, "volume": [4.7556, 5.1488, 3.8597, 2.2117]})
lengths = pd.DataFrame({"tow": [336, 338], "length": [49, 49]})
strata = pd.DataFrame({"stratum": [1], "volume": [81_000]})

survey = sf.Survey(tows, lengths, strata, effort="volume", size="volume")
print(survey.abundance(selectivity=fit, estimator="ratio").summary())
print(survey.bootstrap(200, seed=1, selectivity=fit, estimator="ratio").summary())
print(survey.tows_needed(0.3, selectivity=fit, estimator="ratio"))
