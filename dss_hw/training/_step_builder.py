"""The circuits of a step: the ansatz at its points, under the plan's settings, as jobs."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dss_hw.backends._backend import Backend, Seed
from dss_hw.backends._choice import backend_for
from dss_hw.backends._preparation import Preparation
from dss_hw.backends._requests import SETTING, CircuitRequest, Purpose
from dss_hw.circuits._symbols import Point
from dss_hw.devices._device import Device
from dss_hw.devices._native import Entangler, recipe
from dss_hw.devices._preparation import compiled_once
from dss_hw.mitigation._method import Method
from dss_hw.mitigation._methods import cal_circuits_of
from dss_hw.mitigation._twirling import preparation_twirls, twirled_pair
from dss_hw.outcomes._counts import Record
from dss_hw.planning._circuits import moment_count
from dss_hw.planning._plan_data import PlanData
from dss_hw.running._allotment import timing_of
from dss_hw.running._options import RunOptions
from dss_hw.running._parts import check_parts
from dss_hw.running._round_files import RoundFiles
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
        options: RunOptions,
        today: Device,
    ) -> None:
        self._today = today
        self.plan, self.methods, self.options = plan, methods, options
        self.cal_circuits = cal_circuits_of(methods)
        # A CZ that is made of two native gates would double the circuit, if each were twirled.
        self.twirls = bool(methods) and recipe(plan.device.gate, Entangler.CZ).native_gates == 1
        self._compiled = compiled_once(
            ansatz.circuit, plan.operators[0], plan.device, plan.qubits, options.compiling
        )
        typical = self.prepared([ansatz.typical])
        self._clock = timing_of(typical).clock
        backend = backend_for(typical, options)
        limits, self.has_clock = backend.limits, backend.has_clock
        self._limits = limits.on(self._clock.width)
        self._lengths = [moment_count(clifford, plan.device) for clifford in plan.cliffords]
        moments = self._moments(typical) + max(self._lengths)
        counts = len(plan.cliffords), len(self.cal_circuits), ansatz.size
        self.pacing = Pacing(self._clock, moments, *counts)

    def prepared(self, points: Sequence[Point]) -> Preparation:
        where = self.plan.device, self.plan.qubits
        each = tuple(Preparation(*where, self._compiled(point)) for point in points)
        longest = max(each, key=lambda own: len(own.circuit))
        return dataclasses.replace(longest, points=each if len(each) > 1 else ())

    def backend(self, preparation: Preparation) -> Backend:
        """Refuses if a qubit or coupler has gone since the training began."""
        if self.options.sampler:
            check_parts(self.plan, preparation, self._today)
        return backend_for(preparation, self.options)

    def scheduled(self, shape: StepLayout, preparation: Preparation) -> tuple[Schedule, float]:
        """Return a step's jobs, and their time."""
        each, rng = shape.repetitions, np.random.default_rng(0)
        orders, moments = {}, {}
        for point, own in enumerate(preparation.each):
            for k, copies in enumerate(shape.copies.tolist()):
                purpose = Purpose(SETTING, k, 1, point)
                orders[purpose] = Order(copies * each, each, 1)
                moments[purpose] = self._moments(own) + self._lengths[k]
        for circuit in self.cal_circuits if shape.calibrations else ():
            orders[circuit.purpose] = Order(2 * shape.calibrations * each, each, 2)
            moments[circuit.purpose] = moment_count(circuit.draw(rng), self.plan.device)
        scheduler = Scheduler(self._clock, self._limits, moments)
        schedule = scheduler.batches(orders)
        return schedule, scheduler.seconds(schedule)

    def request(self, slot: Slot, preparation: Preparation, seed: Seed) -> CircuitRequest:
        """A point's settings share the preparation's twirl, and so all measure one state.

        Near a minimum, what the twirl does to that state's energy is then of second order.
        """
        purpose = slot.purpose
        if not (self.methods and purpose.is_setting):
            return Twirler(self.plan, self.cal_circuits, [], seed).request(slot)
        place = purpose.point, slot.unit
        rng = np.random.default_rng(child(seed, 0, *place, 1 + purpose.number))
        clifford, flips = twirled_pair(self.plan.cliffords[purpose.number], rng)[0]
        twirls = None
        if self.twirls:
            shared = np.random.default_rng(child(seed, 0, *place, 0))
            twirls = preparation_twirls(preparation.each[purpose.point].layers, 1, 0, shared)
        return CircuitRequest(purpose, clifford, slot.shots, flips, slot.unit, twirls=twirls)

    def _moments(self, preparation: Preparation) -> int:
        if self.twirls:
            return preparation.layers.moments_at(1)
        return len(preparation.body if self.methods else preparation.circuit)


@dataclass(frozen=True, eq=False)
class StepJobs:
    """The jobs of one step. Nothing is compiled for those that are stored."""

    builder: StepBuilder
    preparation: Callable[[], Preparation]
    schedule: Schedule
    files: RoundFiles | None
    seed: Seed
    on_clocked: Callable[[int, float], None]

    def each(self) -> list["_Job"]:
        return [_Job(self, number) for number in range(len(self.schedule))]

    @functools.cached_property
    def backend(self) -> Backend:
        return self.builder.backend(self.preparation())


@dataclass(frozen=True)
class _Job:
    step: StepJobs
    number: int

    def read(self) -> list[Record] | None:
        return self.step.files.read_job(self.number) if self.step.files else None

    def resume(self, stored: int) -> None:
        if stored:
            self.step.backend.resume(child(self.step.seed, 3, stored))

    def built(self) -> Callable[[], list[Record]]:
        step, seed = self.step, child(self.step.seed, 2)
        slots, preparation = step.schedule[self.number], step.preparation()
        requests = [step.builder.request(slot, preparation, seed) for slot in slots]
        receipts = step.files.receipts(self.number) if step.files else None
        run = step.backend.built(requests, child(step.seed, 1, self.number), receipts)
        return lambda: list(map(Record.of, requests, run()))

    def write(self, outcomes: list[Record]) -> None:
        if time := self.step.backend.last_job:
            self.step.on_clocked(self.number, time.seconds)
        if self.step.files:
            self.step.files.write_job(self.number, outcomes)


def child(seed: Seed, *path: int) -> Seed:
    return Seed(seed.entropy, spawn_key=(*seed.spawn_key, *path))
