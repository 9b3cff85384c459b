"""Seeds that follow from other seeds, and digests. Stored runs rely on both never changing."""

import hashlib
import json
from typing import Any

import numpy as np

Seed = np.random.SeedSequence


def spawned(seed: Seed, *path: int) -> Seed:
    return Seed(seed.entropy, spawn_key=(*seed.spawn_key, *path))


def child_seed(seed: int | None, *path: int) -> int | None:
    return None if seed is None else int(Seed([seed, 1, *path]).generate_state(1)[0])


def digest_of(value: Any) -> str:
    """Hash JSON values and arrays."""
    text = json.dumps(
        value, sort_keys=True, default=lambda array: np.asarray(array).tobytes().hex()
    )
    return hashlib.sha256(text.encode()).hexdigest()[:32]
