"""A dynamic Nelson-Siegel model of a yield curve whose series are named as "3 Mo" or "10 Yr".

regpred sweep --data yields.csv --model examples/nelson_siegel.py:Curve --out runs/curve
"""

import numpy as np
from ray import tune

from regpred_dist import Distribution, JointModel, Tunable


class NelsonSiegel(JointModel):
    def __init__(self, decay=0.6, days=250):
        self.decay, self.days = decay, days

    def predict(self, history, horizon, rng):
        curve = history.pivot(index="ds", columns="unique_id", values="y").ffill()
        years = np.array([float(n) / (12 if u == "Mo" else 1) for n, u in map(str.split, curve)])
        slope = (1 - np.exp(-self.decay * years)) / (self.decay * years)
        loadings = np.array([np.ones(len(years)), slope, slope - np.exp(-self.decay * years)])
        moves = curve.diff().fillna(0).to_numpy()[-self.days :]
        factors = moves @ np.linalg.pinv(loadings)  # level, slope and curvature
        rest = (moves - factors @ loadings).std(axis=0)
        steps = rng.choice(factors - factors.mean(axis=0), (500, horizon)) @ loadings
        steps += rest * rng.standard_normal(steps.shape)
        paths = curve.iloc[-1].to_numpy() + steps.cumsum(axis=1)
        return {name: Distribution.from_paths(paths[..., at]) for at, name in enumerate(curve)}


Curve = Tunable(NelsonSiegel, {"decay": tune.uniform(0.2, 2), "days": tune.lograndint(40, 1000)})
