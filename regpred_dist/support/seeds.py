"""Random streams that depend on what is computed, never on where or when."""

import hashlib
import json
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Seeds:
    """The source of every random number in one window."""

    seed: int
    pair: str
    cutoff: str

    def integer(self, purpose: str) -> int:
        """Return a 32-bit seed that belongs to this purpose alone."""
        key = json.dumps([self.seed, self.pair, self.cutoff, purpose]).encode()
        return int.from_bytes(hashlib.sha256(key).digest()[:4])

    def generator(self, purpose: str) -> np.random.Generator:
        """Return a fresh generator that is seeded for this purpose."""
        return np.random.default_rng(self.integer(purpose))
