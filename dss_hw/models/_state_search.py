"""A search for the brickwork circuit of lowest energy within a count of CZs.

Many layered circuits are tried briefly. The best ones then trade gates: they gain those with the
steepest slopes, and lose those that the energy's curvature says are missed least. The search counts
its work and never reads a clock, so one machine always ends at the same circuit.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.optimize

from dss_hw._blas import one_blas_thread
from dss_hw.models._brickwork import CZS, Brickwork, GateKind, SiteGate, blank_design
from dss_hw.models._sector_simulator import SectorSimulator

# Work is counted in amplitudes that gates touch.
_WORK_OF_A_CALL = 25_000
# There is room for this many times the gates that are paid for, which limits the depth.
_ROOM = 1.8
# Beyond this, the work is better spent on the angles of fewer gates.
_MOST_CZS_PER_SITE = 60
_EXACT = 1e-7
# A CZ must gain this much energy, in units of the tunneling. Its noise costs some forty times as
# much on today's chips, and widens every extrapolated error bar.
_PRICE = 5e-4


@dataclass(frozen=True)
class _Trial:
    """A circuit on its way to an optimum. Gates that must share their angle form a group.

    Attributes:
        blank, groups, costs: Every gate that it may use, each one's group, and each group's CZs.
        parts, is_free: Whether each group's angle has a real and an imaginary part, and whether
            those are in use.
        inverse: BFGS's estimate of the inverse Hessian, among all those parts.
    """

    blank: Brickwork
    groups: np.ndarray
    costs: np.ndarray
    parts: np.ndarray
    is_free: np.ndarray
    angles: np.ndarray
    inverse: np.ndarray
    energy: float = math.inf

    @property
    def is_used(self) -> np.ndarray:
        return self.is_free[:, 0]

    @property
    def cost(self) -> int:
        return int(self.costs[self.is_used].sum())


def _cells(
    sites: int, singles: int, pairs: int, czs: int, rng: np.random.Generator | None
) -> list[str]:
    """Spread each kind of cell evenly over the line, or at random offsets."""
    holes = sites - singles - pairs
    singlets = min(pairs, holes, czs // CZS[GateKind.PAIR])
    counts = {"singlet": singlets, "single": singles, "full": pairs - singlets}
    counts["empty"] = holes - singlets
    places = [
        ((i + (rng.random() if rng else 0.5)) / count, cell)
        for cell, count in counts.items()
        for i in range(count)
    ]
    return [cell for _, cell in sorted(places)]


class StateSearch:
    """Finds a circuit for the simulator's lattice.

    Args:
        singles, pairs: The numbers of unpaired particles, and of pairs.
        scale: A typical energy, which makes the search the same in any units.
        floor: The lowest energy, at which the search may stop.
        stretched: The length of a half-filled chain that is to use the circuit instead. Every other
            site then has the same angles, and `czs` is for that chain.
    """

    def __init__(
        self,
        simulator: SectorSimulator,
        singles: int,
        pairs: int,
        czs: int,
        *,
        scale: float,
        floor: float,
        stretched: int | None = None,
    ) -> None:
        self._simulator, self._singles, self._pairs = simulator, singles, pairs
        self._scale, self._floor, self._stretched = scale, floor / scale + _EXACT, stretched
        sites = stretched or simulator.sites
        self._czs = min(czs, _MOST_CZS_PER_SITE * sites)
        self._price = _PRICE * simulator.sites / sites
        # A layer of either kind takes about two CZs for each site.
        self._layers = math.ceil(_ROOM * self._czs / (2 * sites - 1)) + 1
        self._rng, self._work, self._limit = np.random.default_rng(0), 0.0, 0.0

    @one_blas_thread()
    def best(self, work: float) -> Brickwork:
        self._limit = work
        trials = [self._optimized(self._layered(is_first=True), 40)]
        while self._goes_on(trials, 0.2):
            trials.append(self._optimized(self._layered(is_first=False), 40))
        for count, until in (6, 0.45), (3, 0.7), (1, 0.96):
            # Large lattices afford few trials, and should not spread their work thin.
            trials = sorted(trials, key=self._score)[: min(count, 1 + len(trials) // 2)]
            while self._goes_on(trials, until):
                traded = self._traded(trials[0])
                trials = [*trials[1:], min(trials[0], traded, key=self._score)]
        best = self._optimized(min(trials, key=self._score), 300)
        while _removable(best):
            shorter = self._optimized(_pruned(best)[0], 100)
            if self._score(shorter) >= self._score(best):
                break
            best = shorter
        angles = {
            self._group(gate): complex(*best.angles[group])
            for gate, group in zip(best.blank.gates, best.groups, strict=True)
            if best.is_used[group]
        }
        filling, gates = self._paid_for(best.blank)
        used = [g._replace(angle=angles[self._group(g)]) for g in gates if self._group(g) in angles]
        return Brickwork(filling, tuple(used))

    def _score(self, trial: _Trial) -> float:
        return trial.energy + self._price * trial.cost

    def _goes_on(self, trials: Sequence[_Trial], share: float) -> bool:
        return self._work < share * self._limit and min(t.energy for t in trials) > self._floor

    def _group(self, gate: SiteGate) -> tuple[int, int, int]:
        return gate.kind, gate.layer, gate.site % 2 if self._stretched else gate.site

    def _paid_for(self, blank: Brickwork) -> Brickwork:
        if not self._stretched:
            return blank
        cells = ["singlet"] * (self._stretched // 2) + ["single"] * (self._stretched % 2)
        return blank_design(cells, self._layers)

    def _layered(self, is_first: bool) -> _Trial:
        """Return whole layers with random angles, less some of those on the sites."""
        rng = self._rng
        cells = _cells(
            self._simulator.sites, self._singles, self._pairs, self._czs, None if is_first else rng
        )
        blank = blank_design(cells, self._layers)
        keys = list(dict.fromkeys(map(self._group, blank.gates)))
        numbers = {key: number for number, key in enumerate(keys)}
        costs = np.zeros(len(keys), int)
        for gate in self._paid_for(blank).gates:
            costs[numbers[self._group(gate)]] += CZS[gate.kind]
        kinds, layers, _ = np.transpose(keys)
        is_skipped = rng.random(self._layers + 2) < (0 if is_first else rng.uniform(0, 0.7))
        is_used = (kinds != GateKind.ON_SITE) | ~is_skipped[layers]
        allowed = self._czs * (1 if is_first else min(1, rng.uniform(0.3, 1.4)))
        is_used &= (np.cumsum(costs * is_used) <= allowed) | (layers == 0) | (costs == 0)
        parts = np.column_stack([kinds >= 0, kinds < GateKind.ON_SITE])
        angles = rng.normal(0, 0.1 if is_first else rng.choice([0.15, 0.4, 0.8]), parts.shape)
        # Each singlet starts near the bonding orbital, and the last phases at 0.
        angles[kinds == GateKind.BOND], angles[kinds == GateKind.PAIR] = (
            (0, math.pi / 4),
            (0, -0.3),
        )
        angles[kinds == GateKind.PHASE] = 0
        is_free = parts & is_used[:, None]
        groups = np.array([numbers[self._group(gate)] for gate in blank.gates])
        return _Trial(
            blank, groups, costs, parts, is_free, angles * is_free, _first_inverse(parts.size)
        )

    def _traded(self, trial: _Trial) -> _Trial:
        rng, everything = self._rng, np.ones(len(trial.groups), bool)
        slopes = self._evaluated(
            trial, self._simulator.program(trial.blank.gates), everything, trial.angles
        )[1]
        merits = np.hypot(*slopes.T) * rng.lognormal(0, 0.7, len(slopes))
        is_free, angles = trial.is_free.copy(), trial.angles.copy()
        unused = [group for group in np.argsort(-merits, kind="stable") if not trial.is_used[group]]
        spare = (self._czs - trial.cost) // trial.costs.max(initial=1)
        for group in unused[: min(spare, 4) + rng.integers(2, 7)]:
            is_free[group] = trial.parts[group]
            angles[group] = rng.normal(0, 0.1, 2) * is_free[group]
        trial = dataclasses.replace(trial, is_free=is_free, angles=angles)
        trial = self._optimized(trial, 30)
        # The curvature overstates the loss of a large angle, so bolder cuts are tried too.
        most_loss = self._price * rng.choice([1, 2, 4])
        while _removable(trial):
            shorter, loss = _pruned(trial)
            if trial.cost <= self._czs and loss > most_loss:
                break
            trial = self._optimized(shorter, 6)
        return self._optimized(trial, 25)

    def _optimized(self, trial: _Trial, steps: int) -> _Trial:
        is_run = trial.is_used[trial.groups]
        program = self._simulator.program(trial.blank.gates)[is_run]
        angles, inverse = trial.angles.copy(), trial.inverse.copy()
        block = np.ix_(*[trial.is_free.ravel()] * 2)

        def objective(free: np.ndarray) -> tuple[float, np.ndarray]:
            angles[trial.is_free] = free
            energy, slopes = self._evaluated(trial, program, is_run, angles)
            self._work += len(free) ** 3 / 100
            return energy, slopes[trial.is_free]

        def stop_when_spent(_: np.ndarray) -> None:
            if self._work > self._limit:
                raise StopIteration

        options = {"maxiter": steps, "gtol": 1e-6, "hess_inv0": _positive(inverse[block])}
        found = scipy.optimize.minimize(
            objective,
            angles[trial.is_free],
            jac=True,
            method="BFGS",
            options=options,
            callback=stop_when_spent,
        )
        angles[trial.is_free], inverse[block] = found.x, _positive(found.hess_inv)
        return dataclasses.replace(trial, angles=angles, inverse=inverse, energy=float(found.fun))

    def _evaluated(
        self, trial: _Trial, program: np.ndarray, is_run: np.ndarray, angles: np.ndarray
    ) -> tuple[float, np.ndarray]:
        groups, simulator = trial.groups[is_run], self._simulator
        energy, by_gate = simulator.energy_and_slopes(
            trial.blank.filling, program, angles[groups] @ [1, 1j]
        )
        self._work += _WORK_OF_A_CALL + (program[:, 1] - program[:, 0]).sum() + simulator.h.nnz / 4
        slopes = [np.bincount(groups, part, len(angles)) for part in (by_gate.real, by_gate.imag)]
        return energy / self._scale, np.transpose(slopes) / self._scale


def _first_inverse(size: int) -> np.ndarray:
    return 0.2 * np.eye(size)


def _positive(inverse: np.ndarray) -> np.ndarray:
    """Directions that change no energy would otherwise grow without limit."""
    values, vectors = np.linalg.eigh(inverse)
    matrix = vectors * values.clip(1e-4, 100) @ vectors.T
    return np.asarray(matrix + matrix.T) / 2


def _removable(trial: _Trial) -> list[int]:
    is_optional = [gate.kind in (GateKind.HOP, GateKind.ON_SITE) for gate in trial.blank.gates]
    return [group for group in np.unique(trial.groups[is_optional]) if trial.is_used[group]]


def _pruned(trial: _Trial) -> tuple[_Trial, float]:
    """Drop the group that loses least energy for each CZ, as the other angles make up for it.

    Also return that loss. This is Hassibi and Stork's optimal brain surgeon.
    """
    flat, choices = trial.angles.ravel(), []
    for group in _removable(trial):
        place = 2 * group + np.flatnonzero(trial.is_free[group])
        force = np.linalg.solve(trial.inverse[np.ix_(place, place)], flat[place])
        choices.append((flat[place] @ force / 2 / trial.costs[group], group, place, force))
    loss, group, place, force = min(choices, key=lambda choice: choice[0])
    columns, is_free = trial.inverse[:, place], trial.is_free.copy()
    is_free[group] = False
    inverse = trial.inverse - columns @ np.linalg.solve(columns[place], columns.T)
    inverse[np.ix_(place, place)] = _first_inverse(len(place))
    angles = (flat - columns @ force).reshape(-1, 2) * is_free
    return dataclasses.replace(trial, is_free=is_free, angles=angles, inverse=inverse), loss
