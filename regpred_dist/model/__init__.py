"""RegPred Net in plain NumPy, for any dimension and depth. The reference for every kernel.

Symbols
    d           dimension of the series that a layer reads
    A, N, Sigma coefficients of ``dZ = A Z + N + Sigma dW``: shapes (d, d), (d,), (d, d)
    state       ``[A by rows, N, Sigma by rows]``; the series that the next layer reads
    K           number of layers. For d = 1 the sizes of series and states are 1, 3, 21, 903
    origin      the row that a forecast starts from
    noise       standard normals, ``[step, factor, path]``; the series' factors come first,
                then those of each layer's state but the top one
"""

from .losses import average_loss, crps_loss, mean_loss, variance_loss
from .prednet import antithetic_noise, exact_moments, pred_cell, pred_net
from .process import OUProcess, fit_least_squares
from .regnet import CellState, Layer, reg_cell, reg_net

__all__ = [
    "CellState",
    "Layer",
    "OUProcess",
    "antithetic_noise",
    "average_loss",
    "crps_loss",
    "exact_moments",
    "fit_least_squares",
    "mean_loss",
    "pred_cell",
    "pred_net",
    "reg_cell",
    "reg_net",
    "variance_loss",
]
