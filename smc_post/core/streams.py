"""Random streams for our own use, which no seed of a user's can reproduce."""

import numpy as np

# Users' seeds have an empty spawn key, and their children's keys count up from 0.
_OUR_KEY = 0x736D635F


def stream(*purpose: int) -> np.random.Generator:
    """Return the same stream for the same `purpose`. Noise from it is independent of the user's draws."""
    return np.random.default_rng(np.random.SeedSequence(0, spawn_key=(_OUR_KEY, *purpose)))
