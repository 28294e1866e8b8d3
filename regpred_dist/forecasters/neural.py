"""LSTM and Auto-LSTM. Each window trains its own, so no weight or scaler knows a later day."""

import copy
from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import mse_loss

from ..distribution import Distribution
from ..errors import ForecastError
from ..model.types import Array
from ..settings.schema import Lstm, Settings


def lstm(rates: Array, horizon: int, settings: Settings, rng: np.random.Generator) -> Distribution:
    """Forecast with stacked LSTM layers and a dense output, which are fed their own forecasts."""
    return _forecast(rates, horizon, settings, rng, encoded=False)


def autolstm(
    rates: Array, horizon: int, settings: Settings, rng: np.random.Generator
) -> Distribution:
    """Forecast with an LSTM on the bottleneck of a dense autoencoder that was trained first."""
    return _forecast(rates, horizon, settings, rng, encoded=True)


class _Recurrent(nn.Module):
    """An LSTM that maps ``[sequence, day, feature]`` to each day's forecast of the next day."""

    def __init__(self, features: int, size: Lstm) -> None:
        super().__init__()
        self.cells = nn.LSTM(features, size.units, size.layers, batch_first=True)
        self.output = nn.Linear(size.units, 1)

    def forward(self, sequences: Tensor) -> Tensor:
        forecasts: Tensor = self.output(self.cells(sequences)[0])
        return forecasts


def _forecast(
    rates: Array, horizon: int, settings: Settings, rng: np.random.Generator, encoded: bool
) -> Distribution:
    size, log = settings.lstm, settings.transform.log
    values = np.log(rates) if log else rates
    training = len(values) - size.validation
    if training < 3 * size.lookback:
        raise ForecastError("Too few known days to train on: lower lstm.validation or lookback.")
    centre, unit = values[:training].mean(), values[:training].std()
    if np.ptp(values[:training]) == 0:
        raise ForecastError("The rate is constant on the training days: there is nothing to fit.")
    series = torch.tensor((values - centre) / unit, dtype=torch.float32)[:, None]

    torch.set_num_threads(1)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(int(rng.integers(2**31)))
        encoder = _train_encoder(series, training, size) if encoded else nn.Identity()
        with torch.no_grad():
            features = encoder(series)
        network, error = _train_recurrent(features, series, training, size)
    with torch.no_grad():
        recent, path = features[-size.lookback :], []
        for _ in range(horizon):
            path.append(network(recent[None])[0, -1:])
            recent = torch.cat([recent[1:], encoder(path[-1])])
    move = centre + unit * torch.cat(path)[:, 0].double().numpy() - values[-1]
    # The networks give no bands. These grow from the one-day validation error, as a walk's would.
    sd = unit * np.sqrt(error * np.arange(1, horizon + 1))
    return Distribution.around(rates[-1], move, sd, log=log)


def _train_encoder(series: Tensor, training: int, size: Lstm) -> nn.Module:
    def dense(widths: Iterable[int]) -> nn.Sequential:
        pairs = pairwise(widths)
        return nn.Sequential(*(part for a, b in pairs for part in (nn.Linear(a, b), nn.ReLU())))

    encoder = dense([1, *size.encoder])
    whole = nn.Sequential(encoder, dense(size.encoder[::-1]), nn.Linear(size.encoder[0], 1))

    def loss(days: Tensor) -> Tensor:
        return mse_loss(whole(days), days)

    def epoch() -> Iterable[Tensor]:
        return map(loss, series[torch.randperm(training)].split(size.batch * size.lookback))

    _train(whole, epoch, lambda: loss(series[training:]), size)
    return encoder


def _train_recurrent(
    features: Tensor, series: Tensor, training: int, size: Lstm
) -> tuple[nn.Module, float]:
    network, length = _Recurrent(features.shape[1], size), size.lookback

    def epoch() -> Iterable[Tensor]:
        # The training days in sequences that do not overlap, cut at a new place each time.
        firsts = torch.arange(int(torch.randint(length, ())), training - length, length)
        for batch in firsts[torch.randperm(len(firsts))].split(size.batch):
            rows = batch[:, None] + torch.arange(length)
            yield mse_loss(network(features[rows]), series[rows + 1])

    # Each validation day is forecast as a test day will be: from a full look-back.
    rows = torch.arange(training, len(series))[:, None] + torch.arange(-length, 0)

    def validate() -> Tensor:
        return mse_loss(network(features[rows])[:, -1], series[training:])

    return network, _train(network, epoch, validate, size)


def _train(
    network: nn.Module,
    epoch: Callable[[], Iterable[Tensor]],
    validate: Callable[[], Tensor],
    size: Lstm,
) -> float:
    """Train with Adam and early stopping, keep the best weights, and return their loss."""
    optimiser = torch.optim.Adam(network.parameters(), lr=size.learning_rate)
    best, best_epoch, weights = np.inf, 0, copy.deepcopy(network.state_dict())
    for number in range(size.epochs):
        for loss in epoch():
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
        with torch.no_grad():
            error = float(validate())
        if error < best:
            best, best_epoch, weights = error, number, copy.deepcopy(network.state_dict())
        elif number - best_epoch >= size.patience:
            break
    network.load_state_dict(weights)
    return best
