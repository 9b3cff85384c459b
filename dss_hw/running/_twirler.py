"""From a schedule's slots to circuit requests. Their twirls follow from the run's seed alone."""

import functools
from collections.abc import Sequence

import numpy as np

from dss_hw._seeds import Seed, spawned
from dss_hw.backends._requests import CONTROL, CircuitRequest
from dss_hw.devices._preparation import Preparation
from dss_hw.mitigation._method import CalibrationCircuit
from dss_hw.mitigation._twirling import preparation_twirls, twirled_pair
from dss_hw.planning._measurement_clifford import MeasurementClifford
from dss_hw.planning._plan_data import PlanData
from dss_hw.running._correction import UNCORRECTED, PreparationCorrection
from dss_hw.running._schedule import Slot

# The stream of the controls' twirls, far past those of any calibration circuits.
_CONTROLS = 2**20


class Twirler:
    """Draws each slot's twirls: none without calibration, and under ZNE the preparation's too.

    Twins may run on either side of an interruption, so how a seed gives twirls must never change.
    """

    def __init__(
        self,
        plan: PlanData,
        cal_circuits: Sequence[CalibrationCircuit],
        preparations: Sequence[Preparation],
        seed: Seed,
        correction: PreparationCorrection = UNCORRECTED,
    ) -> None:
        self._plan, self._preparations, self._seed = plan, preparations, seed
        self._correction = correction
        self._cal_circuits = {
            circuit.purpose: (place, circuit) for place, circuit in enumerate(cal_circuits, 1)
        }

    def request(self, slot: Slot) -> CircuitRequest:
        purpose, cliffords = slot.purpose, self._plan.cliffords
        state = self._preparations[purpose.point]
        request = functools.partial(CircuitRequest, purpose, shots=slot.shots, unit=slot.unit)
        if not self._cal_circuits:
            return request(cliffords[purpose.number], preparation=state)
        place, circuit = self._cal_circuits.get(purpose, (0, None))
        path: tuple[int, ...] = (place, purpose.number + purpose.point * len(cliffords), slot.unit)
        if circuit or not self._correction.extrapolates:
            rng = self._rng(*path)
            plain = circuit.draw(rng) if circuit else cliffords[purpose.number]
            clifford, flips = twirled_pair(plain, rng)[slot.twin]
            preparation = None if circuit else state
            return request(clifford, flips=flips, twin=slot.twin, preparation=preparation)
        if purpose.kind == CONTROL:
            state = self._correction.controls[purpose.point].preparations[purpose.number]
            plain = MeasurementClifford.identity(len(state.qubits))
            path = (_CONTROLS, purpose.point, purpose.number, slot.unit)
        else:
            plain = cliffords[purpose.number]
        pair, twin = divmod(slot.twin, 2)
        scale = purpose.scale_factor
        folded = (*path, int(scale) if scale % 1 == 0 else round(1e6 * scale))
        rng = self._rng(*folded, pair)
        clifford, flips = twirled_pair(plain, rng)[twin]
        twirls = preparation_twirls(state.layers, scale, slot.twin, self._rng(*folded))
        # These four differ by design far more than their mean errs, so none counts as a twin.
        is_padded = self._correction.is_padded
        return request(clifford, flips=flips, preparation=state, twirls=twirls, is_padded=is_padded)

    def _rng(self, *path: int) -> np.random.Generator:
        return np.random.default_rng(spawned(self._seed, *path))
