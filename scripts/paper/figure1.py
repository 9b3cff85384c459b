"""Figure 1: the cost and the hit counts as 100 circuits of depth 3 are derandomized."""

import numpy as np
from matplotlib.figure import Figure

import dss_hw
from benchmarks.common import show
from dss_hw.devices._device import couplers_among
from dss_hw.observables._observable import as_operator
from dss_hw.planning._plan import plan_data_of
from dss_hw.planning.dss._ansatz import Ensemble, brickwork
from dss_hw.planning.dss._derandomizer import DEFAULT_EPSILON, Derandomizer
from dss_hw.planning.dss._pauli_weights import pauli_weights
from paper.strings import THIRTY_STRINGS

SHOTS, DEPTH, SHOWN_CIRCUIT = 100, 3, 17


def _cost(hits: np.ndarray) -> float:
    return float(2 * np.exp(-(DEFAULT_EPSILON**2) * hits / 2).sum())


def _show_bell_example() -> None:
    strings, rows = ["IIIXIIIX", "IIIYIIIY", "IIIZIIIZ"], []
    for order in ("paper", "forward"):
        options = {"method": "dss", "gate_order": order, "progress": False}
        plan = plan_data_of(
            dss_hw.plan(strings, device="ring:8", depth=DEPTH, shots=SHOTS, **options)
        )
        rows.append({"gate order": order, "fewest hits": int(plan.readings.hits(plan.shots).min())})
    show(f"The Bell example, in {SHOTS} shots", rows)


def draw() -> Figure:
    h, ring = dss_hw.Observable(THIRTY_STRINGS), dss_hw.load_device("ring:8")
    layers = brickwork(couplers_among(ring, ring.qubits), 8, DEPTH)
    circuits = list(Derandomizer(as_operator(h).strings, h.coefficients, layers).for_shots(SHOTS))
    costs = np.exp([circuit.log_costs for circuit in circuits])
    chances = pauli_weights(Ensemble.random(layers, 8), as_operator(h).strings.codes().T)
    fixed = np.cumsum(
        [np.zeros(len(h)), *(c.clifford.hits(as_operator(h).strings) for c in circuits)], axis=0
    )
    expected = fixed + np.outer(SHOTS - np.arange(SHOTS + 1), chances)
    best = dss_hw.plan(h, device=ring, depth=DEPTH, shots=SHOTS, progress=False)
    optimized = plan_data_of(best).readings.hits(plan_data_of(best).shots)
    outcomes = [
        ("shallow, expected", costs[0, 0], expected[0], SHOTS),
        ("dss", costs[-1, -1], expected[-1], len({circuit.clifford for circuit in circuits})),
        ("optimized", _cost(optimized), optimized, len(best.settings)),
    ]
    rows = [
        {"method": name, "cost": cost, "fewest hits": float(hits.min())}
        | {"mean hits": hits.mean(), "settings": count}
        for name, cost, hits, count in outcomes
    ]
    show("Figure 1: 30 strings, 100 shots of depth 3 on a ring, ε² = 0.9", rows)
    _show_bell_example()

    figure = Figure((11, 3.3), layout="constrained")
    whole, one, counts = figure.subplots(1, 3)
    whole.semilogy([costs[0, 0], *costs[:, -1]], label="dss")
    whole.axhline(costs[0, 0], color="grey", ls=":", label="shallow")
    whole.axhline(_cost(optimized), color="C1", ls="--", label="optimized")
    whole.set(xlabel="Circuits derandomized", ylabel="Cost")
    whole.legend(frameon=False)
    one.plot(costs[SHOWN_CIRCUIT - 1], ".-")
    one.set(xlabel=f"Gates fixed in circuit {SHOWN_CIRCUIT}", ylabel="Cost")
    counts.plot(expected, color="C0", alpha=0.4, lw=0.8)
    counts.plot(np.full(len(h), SHOTS + 4), optimized, "<", color="C1", label="optimized")
    counts.set(xlabel="Circuits derandomized", ylabel="Expected hits of each string")
    counts.legend(frameon=False)
    return figure
