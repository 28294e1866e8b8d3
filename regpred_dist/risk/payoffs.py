"""European options on a foreign currency, valued by their payoff at expiry."""

from typing import NamedTuple

import numpy as np

from ..model.types import Array


class Option(NamedTuple):
    """The right, or the duty, to exchange a foreign amount at a fixed price on one day."""

    day: np.datetime64
    currency: str
    #: What is received on exercise. A bought put and a sold call have a negative amount.
    amount: float
    #: The price of one foreign unit, in the home currency.
    strike: float
    is_bought: bool
    line: int

    def payoff(self, price: Array | float) -> Array:
        """Return what the option brings, in the home currency, if it expires at this price."""
        gain = self.amount * (price - self.strike)
        return np.asarray(np.maximum(gain, 0) if self.is_bought else np.minimum(gain, 0))

    def __str__(self) -> str:
        side, kind = "bought" if self.is_bought else "sold", "put"
        if (self.amount > 0) == self.is_bought:
            kind = "call"
        return (
            f"a {side} {kind} on {abs(self.amount):,.2f} {self.currency}, struck at "
            f"{self.strike:.6g} for 1 {self.currency} ({1 / self.strike:.6g} the other way)"
        )
