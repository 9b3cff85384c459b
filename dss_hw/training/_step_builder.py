"""The circuits of a step: the ansatz at its points, under the plan's settings, as jobs."""

import functools
from collections.abc import Sequence

import numpy as np

from dss_hw._seeds import Seed, spawned
from dss_hw.backends._choice import backend_for
from dss_hw.backends._receipts import ReceiptFile
from dss_hw.backends._requests import SETTING, CircuitRequest, Purpose
from dss_hw.circuits._symbols import Point
from dss_hw.devices._costs import JobTime
from dss_hw.devices._device import Device
from dss_hw.devices._native import Entangler, recipe
from dss_hw.devices._preparation import Preparation, Preparations
from dss_hw.devices._preparing import Preparer
from dss_hw.mitigation._method import Method
from dss_hw.mitigation._methods import cal_circuits_of
from dss_hw.mitigation._twirling import preparation_twirls, twirled_pair
from dss_hw.planning._circuits import moment_count
from dss_hw.planning._plan_data import PlanData
from dss_hw.running._allotment import Allotment, timing_of
from dss_hw.running._execution import Execution, check_parts
from dss_hw.running._jobs import Sending
from dss_hw.running._schedule import Order, Schedule, Scheduler, Slot
from dss_hw.running._twirler import Twirler
from dss_hw.training._ansatz import Ansatz
from dss_hw.training._pacing import Pacing, StepLayout


class StepBuilder:
    """Compiles the ansatz once, for the plan's qubits."""

    def __init__(
        self,
        ansatz: Ansatz,
        plan: PlanData,
        methods: Sequence[Method],
        execution: Execution,
        today: Device,
    ) -> None:
        self._today, options = today, execution.options
        self.plan, self.methods, self.options = plan, methods, options
        self.cal_circuits = cal_circuits_of(methods)
        # A CZ that is made of two native gates would double the circuit, if each were twirled.
        self.twirls = bool(methods) and recipe(plan.device.gate, Entangler.CZ).native_gates == 1
        preparer = Preparer(plan.operators[0], plan.device, plan.qubits, options.compiling)
        self._compiled = preparer.by_point(ansatz.circuit)
        typical = self.prepared([ansatz.typical])
        self._clock = timing_of(typical).clock
        self._typical, self.timings = typical, execution.timings
        self.has_clock = execution.backend.service is not None
        self._limits = execution.backend.limits.on(self._clock.width)
        self._lengths = [moment_count(clifford, plan.device) for clifford in plan.cliffords]
        moments = self._moments(typical[0]) + max(self._lengths)
        counts = len(plan.cliffords), len(self.cal_circuits), ansatz.size
        self.pacing = Pacing(self._clock, moments, *counts)

    def prepared(self, points: Sequence[Point]) -> Preparations:
        device, qubits = self.plan.device, self.plan.qubits
        return Preparations(Preparation(device, qubits, self._compiled(point)) for point in points)

    def sending(self, preparations: Preparations, schedule: Schedule, seed: Seed) -> Sending:
        """Refuses if a qubit or coupler has gone since the training began."""
        if self.options.sampler:
            check_parts(self.plan, preparations, self._today)
        request = functools.partial(self._request, preparations=preparations, seed=seed)
        backend = backend_for(preparations, self.options)
        return backend, lambda job: list(map(request, schedule[job]))

    def scheduled(self, shape: StepLayout, preparations: Preparations) -> Allotment:
        each, rng = shape.repetitions, np.random.default_rng(0)
        orders, moments = {}, {}
        for point, state in enumerate(preparations):
            for k, copies in enumerate(shape.copies.tolist()):
                purpose = Purpose(SETTING, k, 1, point)
                orders[purpose] = Order(copies * each, each, 1)
                moments[purpose] = self._moments(state) + self._lengths[k]
        for circuit in self.cal_circuits if shape.calibrations else ():
            orders[circuit.purpose] = Order(2 * shape.calibrations * each, each, 2)
            moments[circuit.purpose] = moment_count(circuit.draw(rng), self.plan.device)
        scheduler = Scheduler(self._clock, self._limits, moments)
        schedule = scheduler.batches(orders)
        return Allotment(schedule, scheduler.seconds(schedule))

    def typical_step(self, shape: StepLayout) -> Allotment:
        return self.scheduled(shape, Preparations(self._typical * shape.points))

    @functools.cached_property
    def shortest_step(self) -> Allotment:
        variances = np.ones(len(self.plan.cliffords))
        return self.typical_step(self.pacing.shape(self.pacing.shortest_step, variances, 0, 0))

    def timed(self, slots: list[Slot], seed: Seed, receipts: ReceiptFile | None) -> JobTime | None:
        """Run some circuits of a typical step, only to learn how long they take."""
        points = 1 + max(slot.purpose.point for slot in slots)
        backend, requests = self.sending(Preparations(self._typical * points), [slots], seed)
        return backend.built(requests(0), seed, receipts)().time

    def _request(self, slot: Slot, preparations: Preparations, seed: Seed) -> CircuitRequest:
        """A point's settings share the preparation's twirl, and so all measure one state.

        Near a minimum, what the twirl does to that state's energy is then of second order.
        """
        purpose = slot.purpose
        if not (self.methods and purpose.is_setting):
            return Twirler(self.plan, self.cal_circuits, preparations, seed).request(slot)
        state, place = preparations[purpose.point], (purpose.point, slot.unit)
        rng = np.random.default_rng(spawned(seed, 0, *place, 1 + purpose.number))
        clifford, flips = twirled_pair(self.plan.cliffords[purpose.number], rng)[0]
        twirls = None
        if self.twirls:
            shared = np.random.default_rng(spawned(seed, 0, *place, 0))
            twirls = preparation_twirls(state.layers, 1, 0, shared)
        return CircuitRequest(
            purpose, clifford, slot.shots, flips, slot.unit, preparation=state, twirls=twirls
        )

    def _moments(self, preparation: Preparation) -> int:
        if self.twirls:
            return preparation.layers.moments_at(1)
        return len(preparation.body if self.methods else preparation.circuit)
