"""Type aliases shared by the numerical code."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Regressor = Literal["previous", "current"]
Loss = Literal["paper", "crps", "tails"]
