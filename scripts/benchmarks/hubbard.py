"""How far a Hubbard state can be certified under noise: var[H]'s error beside the squared gap."""

import math
from typing import Any, NamedTuple

import dss_hw
from benchmarks.common import show
from benchmarks.twirl_average import averaged_twirls

_CHIP, _SECONDS = "willow_pink", 1800


class Case(NamedTuple):
    """A half-filled lattice at U = 4, the CZs that its state may take, and how it is judged."""

    lattice: int | tuple[int, int]
    gates: int
    tolerance: float = 1
    is_postselected: bool = False


_ROWS = {
    "chain-6": Case(6, 120),
    "chain-6-postselected": Case(6, 120, is_postselected=True),
    "chain-6-40": Case(6, 40),
    "chain-6-21": Case(6, 21, tolerance=0.5),
    "chain-8": Case(8, 100),
    "chain-8-60": Case(8, 60),
    "ladder-2x4": Case((2, 4), 130),
}


def _row(name: str) -> dict[str, Any]:
    lattice, gates, tolerance, is_postselected = _ROWS[name]
    model = dss_hw.Hubbard(lattice)
    state, energies = model.state(gates=gates), model.energies()
    options = {"device": _CHIP, "seconds": _SECONDS, "extrapolate": True, "depth": 0, "seed": 0}
    options["postselect"] = model.sector if is_postselected else None
    criteria = {"tolerance": tolerance, "first_excited": energies.first_excited}
    with averaged_twirls():
        check = dss_hw.verify(state.circuit, model.hamiltonian, **criteria, **options)
    gap, highest = energies.first_excited - check.energy_interval[1], check.variance_interval[1]
    return {
        "state": name,
        "true var[H]": state.variance,
        "measured": check.variance.value,
        "stderr": check.variance.stderr,
        "at most": highest,
        "squared gap": (energies.first_excited - energies.ground) ** 2,
        "verdict": check.verdict,
        "energy's miss": check.energy.value - state.energy,
        "its stderr": check.energy.stderr,
        "fidelity from var[H]": gap**2 / (gap**2 + highest) if gap > 0 else math.nan,
        "with the ground energy": check.fidelity_bound,
        "true fidelity": abs(energies.state.conj() @ state.circuit.final_state_vector()) ** 2,
    }


def main(rows: list[str] | None) -> None:
    for name in rows or _ROWS:
        show(f"One verdict in {_SECONDS} s of {_CHIP}, averaged over twirls", [_row(name)])
