"""`--param`: values for a circuit's symbols."""

from collections.abc import Sequence

import numpy as np

from dss_hw._errors import InputError
from dss_hw.circuits._sweeps import check_sweep_size


def read_params(texts: Sequence[str] | None, flag: str = "--param") -> dict[str, list[float]]:
    params: dict[str, list[float]] = {}
    for text in texts or ():
        name, _, values = (part.strip() for part in text.rpartition("="))
        if name in params:
            raise InputError(f"{flag} names {name} twice. List its values once, as {name}=0,1.")
        params[name] = _values(f"{flag} {text}", values if name else "")
    return params


def _values(whole: str, text: str) -> list[float]:
    try:
        if ":" not in text:
            return [float(value) for value in text.split(",")]
        start, stop, points = text.split(":")
        ends, count = (float(start), float(stop)), int(points)
    except ValueError:
        raise InputError(
            f"Cannot read {whole}. Write theta=0.3, theta=0,0.5,1, or theta=0:1:5 for 5 "
            "points from 0 to 1."
        ) from None
    check_sweep_size(count)
    return np.linspace(*ends, count).tolist()
