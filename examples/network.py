"""A small PyTorch network of volatility, whose bad candidates are stopped after a few epochs.

regpred sweep --model examples/network.py:Net --model longmemory --horizon 10 --out runs/net
"""

import numpy as np
import torch
from ray import tune

from regpred_dist import Distribution, Model, Tunable

LAGS = (1, 5, 20, 60, 250)


def features(rates):
    """Each day's volatilities of several memories, as logarithms over that of the longest."""
    squares = np.log(rates).diff().fillna(0) ** 2
    *fast, slow = (squares.ewm(halflife=days).mean().to_numpy() ** 0.5 + 1e-6 for days in LAGS)
    return slow, torch.tensor(np.log(np.column_stack(fast) / slow[:, None])).float()


class Network(Model):
    def __init__(self, rate=0.003, units=16, decay=0.001, epochs=32):
        self.rate, self.decay, self.epochs = rate, decay, epochs
        layers = torch.nn.Linear(len(LAGS) - 1, units), torch.nn.Tanh(), torch.nn.Linear(units, 1)
        self.net = torch.nn.Sequential(*layers)

    def fit(self, train, horizon, rng):
        slow, x = features(train["y"])
        moves = np.log(train["y"]).diff(horizon).shift(-horizon).to_numpy() / slow / horizon**0.5
        rows, moves = np.arange(60, len(x) - horizon), torch.tensor(moves).float()
        optimiser = torch.optim.AdamW(self.net.parameters(), self.rate, weight_decay=self.decay)
        for _ in range(self.epochs):
            for batch in np.array_split(rng.permutation(rows), 8):
                optimiser.zero_grad()
                law = torch.distributions.StudentT(5, 0, self.net(x[batch])[:, 0].exp() * 0.6**0.5)
                (-law.log_prob(moves[batch]).mean()).backward()
                optimiser.step()
            yield  # a search may score the network here, and stop it

    def predict(self, history, horizon, rng):
        slow, x = features(history["y"])
        sd = slow[-1] * self.net(x[-1]).exp().item() * np.sqrt(np.arange(1, horizon + 1))
        return Distribution.log_student(history["y"].iloc[-1], sd, tails=5)


SPACE = {
    "rate": tune.loguniform(1e-4, 0.3),
    "units": tune.lograndint(2, 65),
    "decay": tune.loguniform(1e-4, 1),
}
Net = Tunable(Network, SPACE)
