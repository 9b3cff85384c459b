"""How low a state is trained in a given device time, beside SPSA and COBYLA over Cirq."""

import contextlib
import itertools
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cirq
import numpy as np
import scipy.optimize
import sympy
from cirq.work import RepetitionsStoppingCriteria
from cirq.work.observable_measurement import measure_observables
from cirq_google.engine.runtime_estimator import estimate_run_sweep_time

import dss_hw
from benchmarks.cirq_rival import cirq_groups
from benchmarks.common import show
from benchmarks.processor import Faults, Processor
from dss_hw.devices._preparing import Preparer
from dss_hw.models._hubbard import chain_bonds
from dss_hw.models._hubbard_ansatz import layered_brickwork
from dss_hw.models._hubbard_problem import HubbardProblem
from dss_hw.observables._observable import as_operator

DEVICE, RUNS, TUNING_RUNS = "willow_pink", 4, 4
# The share of the time in which `minimize` trains. A rival needs a final estimate too.
_TRAINING_SHARE = 0.9
# Gives the energies of some points from one job, with so many shots for each circuit.
Measure = Callable[[np.ndarray, int], np.ndarray]


class OutOfTimeError(Exception):
    pass


@dataclass(frozen=True)
class Case:
    circuit: cirq.Circuit
    h: dss_hw.Observable
    start: np.ndarray
    seconds: float
    exact: Callable[[np.ndarray], float]

    def named(self, angles: np.ndarray) -> dict[str, float]:
        return {f"a{i}": angle for i, angle in enumerate(angles.tolist())}

    def lowest(self) -> float:
        """The least that exact descents find, from the start and from around it."""
        shifts = np.random.default_rng(0).normal(0, 0.3, (4, len(self.start)))
        starts = self.start, *(self.start + shifts)
        return min(scipy.optimize.minimize(self.exact, x, tol=1e-4).fun for x in starts)


def hubbard(layers: int, seconds: float) -> Case:
    angles = np.reshape(sympy.symbols(f"a:{3 * layers}"), (-1, 3))
    chain = HubbardProblem(4, chain_bonds(4, 1), 4, 2, 2)
    circuit = dss_hw.hubbard_state(4, angles=angles, order="blocks").circuit
    h, start = dss_hw.hubbard_chain(4, order="blocks"), np.full(3 * layers, -0.2)
    return Case(circuit, h, start, seconds, lambda x: chain.moments(layered_brickwork(4, 1, x))[0])


def hardware_efficient(size: int, layers: int, seconds: float) -> Case:
    """Layers of Y rotations with CZs between them, for the critical Ising chain."""
    q, angles = cirq.LineQubit.range(size), iter(sympy.symbols(f"a:{size * layers}"))
    links = [cirq.CZ(q[i], q[i + 1]) for first in (0, 1) for i in range(first, size - 1, 2)]
    circuit = cirq.Circuit(
        [links * bool(layer), [cirq.ry(next(angles)).on(own) for own in q]]
        for layer in range(layers)
    )
    h = -sum(cirq.Z(a) * cirq.Z(b) for a, b in itertools.pairwise(q)) - sum(map(cirq.X, q))
    places = np.arange(2**size)
    turns = [(places ^ bit, np.where(places & bit, 1, -1)) for bit in 2 ** np.arange(size)[::-1]]
    partners, spins = map(np.array, zip(*turns, strict=True))
    bonds = np.sum(spins[1:] * spins[:-1], axis=0)
    signs = (-1) ** np.sum((spins[1:] > 0) & (spins[:-1] > 0), axis=0)

    def exact(x: np.ndarray) -> float:
        state = 1.0 * (places == 0)
        for row in x.reshape(layers, size).tolist():
            state = signs * state
            for angle, (partner, sign) in zip(row, turns, strict=True):
                state = math.cos(angle / 2) * state + math.sin(angle / 2) * sign * state[partner]
        return -float(state @ (bonds * state + state[partners].sum(axis=0)))

    return Case(circuit, dss_hw.Observable(h), np.full(size * layers, 0.3), seconds, exact)


CASES = {
    "hubbard-1": lambda: hubbard(1, 120),
    "hubbard-2": lambda: hubbard(2, 600),
    "efficient-6x4": lambda: hardware_efficient(6, 4, 300),
    "efficient-12x2": lambda: hardware_efficient(12, 2, 300),
}


class CirqMeasurement:
    """`measure_observables` on our qubits and our compiled gates, with all of a job's points in
    one sweep's time. Readout is neither symmetrized nor calibrated, which saves half the circuits.
    """

    def __init__(self, case: Case) -> None:
        self._case, start = case, case.named(case.start)
        plan = dss_hw.dry_run(
            cirq.resolve_parameters(case.circuit, start), case.h, device=DEVICE, shots=1000,
            depth=0, effort="fast", progress=False,
        ).plan  # fmt: skip
        preparer = Preparer(as_operator(case.h), plan.device, plan.qubits)
        self._compiled = preparer.by_point(case.circuit)
        self._strings = [
            cirq.DensePauliString(label, coefficient=coefficient).on(*plan.qubits)
            for label, coefficient in zip(case.h.labels, case.h.coefficients, strict=True)
        ]
        self._groups = cirq_groups(self._strings, plan.qubits)
        self._like = self._compiled(start) + cirq.Moment(cirq.X.on_each(plan.qubits))
        self._like += cirq.Moment(cirq.measure(*plan.qubits))

    def energy(self, processor: Processor, angles: np.ndarray, shots: int) -> tuple[float, float]:
        """Return the energy and its variance."""
        with warnings.catch_warnings(action="ignore"):
            results = measure_observables(
                self._compiled(self._case.named(angles)), self._strings, processor.sampler,
                RepetitionsStoppingCriteria(shots, shots), grouper=lambda _: self._groups,
            )  # fmt: skip
        return sum(r.mean for r in results), sum(r.variance for r in results)

    def timed(self, energy: Callable[[np.ndarray, int], float]) -> Measure:
        left, prices = _TRAINING_SHARE * self._case.seconds, {}

        def measure(points: np.ndarray, shots: int) -> np.ndarray:
            nonlocal left
            if (job := (len(points), shots)) not in prices:
                sweep = cirq.Points("point", range(len(points) * len(self._groups)))
                prices[job] = estimate_run_sweep_time(self._like, sweep, shots)
            if (left := left - prices[job]) < 0:
                raise OutOfTimeError
            return np.array([energy(point, shots) for point in points])

        return measure

    def on(self, processor: Processor) -> Measure:
        return self.timed(lambda angles, shots: self.energy(processor, angles, shots)[0])

    def imitation(self, processor: Processor) -> Callable[[int], Measure]:
        """For tuning: exact energies, with the damping and the shot noise of the processor."""
        case, shots = self._case, 100_000
        best = scipy.optimize.minimize(case.exact, case.start, tol=1e-2)
        noisy, variance = self.energy(processor, best.x, shots)
        damping, spread = noisy / (best.fun - case.h.constant), math.sqrt(variance * shots)

        def seeded(seed: int) -> Measure:
            rng = np.random.default_rng([1, seed])
            return self.timed(lambda x, n: damping * case.exact(x) + spread / n**0.5 * rng.normal())

        return seeded


def spsa(
    measure: Measure,
    start: np.ndarray,
    seed: int,
    rate: float,
    width: float,
    pairs: int,
    shots: int,
) -> np.ndarray:
    """Spall's gains, several pairs of points in a job, and the mean of the last tenth."""
    rng, path = np.random.default_rng(seed), [start]
    with contextlib.suppress(OutOfTimeError):
        for k in itertools.count():
            shift, signs = width / (1 + k) ** 0.101, rng.choice([-1, 1], (pairs, len(start)))
            points = path[-1] + shift * np.vstack([signs, -signs])
            ahead, behind = measure(points, shots).reshape(2, -1)
            gradient = (ahead - behind) @ signs / (2 * shift * pairs)
            path.append(path[-1] - rate / (1 + k / 20) ** 0.602 * gradient)
    return np.mean(path[-1 - len(path) // 10 :], axis=0)


def cobyla(measure: Measure, start: np.ndarray, seed: int, radius: float, shots: int) -> np.ndarray:
    """It starts again from its answer, with half the radius, for as long as there is time."""
    best = start
    with contextlib.suppress(OutOfTimeError):
        for restart in itertools.count():
            least, size = math.inf, radius / 2 ** min(restart, 2)

            def energy(angles: np.ndarray) -> float:
                nonlocal best, least
                if (value := measure(angles[None], shots)[0]) < least:
                    best, least = angles.copy(), value
                return value

            scipy.optimize.minimize(
                energy, best, method="COBYLA", tol=size / 10, options={"rhobeg": size}
            )
    return best


RIVALS: dict[str, tuple[Callable[..., np.ndarray], dict[str, list[float]]]] = {
    "SPSA": (
        spsa,
        {
            "rate": [0.02, 0.04, 0.08, 0.16, 0.32],
            "width": [0.1, 0.2, 0.35],
            "pairs": [1, 4, 8],
            "shots": [1500, 6000],
        },
    ),
    "COBYLA": (cobyla, {"radius": [0.2, 0.4, 0.8], "shots": [8000, 30_000]}),
}


def tuned(rival: str, case: Case, imitation: Callable[[int], Measure]) -> dict[str, float]:
    optimizer, grid = RIVALS[rival]

    def outcome(settings: dict[str, float]) -> float:
        ends = (optimizer(imitation(s), case.start, s, **settings) for s in range(TUNING_RUNS))
        return sum(map(case.exact, ends))

    choices = (dict(zip(grid, own, strict=True)) for own in itertools.product(*grid.values()))
    return min(choices, key=outcome)


def row(name: str) -> dict[str, object]:
    case, faults = CASES[name](), Faults.like(DEVICE)
    measurement, lowest = CirqMeasurement(case), case.lowest()
    imitation = measurement.imitation(Processor(faults))

    def excess(ends: Sequence[np.ndarray]) -> str:
        values = np.array(list(map(case.exact, ends))) - lowest
        return f"{values.mean():.2g} ± {values.std(ddof=1) / len(values) ** 0.5:.1g}"

    def ours(seed: int) -> np.ndarray:
        result = dss_hw.minimize(
            case.circuit, case.h, start=case.named(case.start), seconds=case.seconds, seed=seed,
            device=DEVICE, sampler=Processor(faults, seed).sampler, progress=False,
        )  # fmt: skip
        return np.array([result.params[symbol] for symbol in case.named(case.start)])

    cells = {"Case": name, "Seconds": case.seconds, "Start": case.exact(case.start) - lowest}
    cells["dss_hw"] = excess(list(map(ours, range(RUNS))))
    for rival, (optimizer, _) in RIVALS.items():
        settings = tuned(rival, case, imitation)
        runs = ((measurement.on(Processor(faults, seed)), case.start, seed) for seed in range(RUNS))
        cells[rival] = excess([optimizer(*run, **settings) for run in runs])
        cells[f"{rival}'s settings"] = ", ".join(f"{k} {v:g}" for k, v in settings.items())
    return cells


def main(rows: Sequence[str] | None = None) -> None:
    for name in rows or CASES:
        show(f"The noiseless energy above the lowest, over {RUNS} runs", [row(name)])
