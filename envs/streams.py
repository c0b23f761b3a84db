"""Named random streams, so that sampling for one purpose never changes the samples of another."""

import zlib

import numpy as np

# Evaluation uses the seeds below FIRST_TRAINING_SEED. Training and tuning have their own ranges.
FIRST_TRAINING_SEED = 1_000_000
FIRST_TUNING_SEED = 2_000_000


def stream(seed: int, name: str, *index: int) -> np.random.Generator:
    """The generator for one purpose under one seed."""
    key = (zlib.crc32(name.encode()), *index)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
