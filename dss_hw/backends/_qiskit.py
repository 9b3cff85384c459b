"""A back end for any of Qiskit's `BaseSamplerV2`, and for IBM's above all."""

import contextlib
import copy
import functools
import re
import secrets
import time
from collections.abc import Iterator, Sequence
from typing import Any, Self

import cirq
import numpy as np

from dss_hw._errors import InputError
from dss_hw._seeds import Seed, digest_of, spawned
from dss_hw.backends._circuit_backend import Batch, CircuitBackend, Submit, checked_bits
from dss_hw.backends._receipts import JobService, JobStatus, Receipt, Tracker
from dss_hw.backends._templates import IsaTemplate, TemplateMaker
from dss_hw.devices._capacity import QISKIT_LIMITS, QiskitChip
from dss_hw.devices._device import Device, traits_of
from dss_hw.devices._preparation import Preparations
from dss_hw.devices._qiskit_devices import from_qiskit
from dss_hw.observables._libraries import classes_from
from dss_hw.planning._circuits import MEASUREMENT_KEY

# Where Qiskit's, Aer's and IBM's simulating samplers keep their seeds.
_SEED_PLACES = (
    ("_seed",),
    ("options", "seed_simulator"),
    ("options", "simulator", "seed_simulator"),
)
_STATUSES = {
    "DONE": JobStatus.SUCCEEDED,
    "ERROR": JobStatus.FRUITLESS,
    "CANCELLED": JobStatus.FRUITLESS,
}
# The seconds to wait between asking whether a job's usage is final.
_ACCOUNTING_WAITS = (1, 2, 4, 8, 10)
# The client has a status only in the text of its errors. Code 9999 is a fault of the service.
_TRANSIENT = re.compile(
    r"\b(429 Client|5\d\d Server) Error|Error code 9999|maintenance mode|Max retries exceeded"
    r"|Connection aborted|Read timed out"
)


class QiskitBackend(CircuitBackend):
    """Sends the circuits of each number of repetitions as one job, with a PUB for each template."""

    takes = "qiskit.primitives", "BaseSamplerV2"
    wants_batches = True

    def __init__(self, preparations: Preparations, sampler: Any, timeout: float) -> None:
        super().__init__(preparations, sampler, timeout)
        device, processor = preparations.device, processor_behind(sampler)
        if device.gate != "cz":
            raise InputError(
                f"A Qiskit sampler is sent CZ gates, and {device.name} has {device.gate}. Give "
                "the sampler's own back end as the device."
            )
        self.limits, self._target = QISKIT_LIMITS, getattr(processor, "target", None)
        self.is_ideal = "StatevectorSampler" in classes_from("qiskit", sampler)
        self.service = self._ibm = IBMService.behind(sampler)
        if self._ibm:
            self.description = f"measured on IBM's processor {processor.name}"
            self.is_noisy = True
        elif processor:
            self.description += f" on {processor.name}"
        wires = _wires(device, [*preparations.qubits, *preparations.spare_qubits])
        chip = traits_of(device).chip or QiskitChip(max(wires.values()) + 1)
        if self._target and self._target.num_qubits:
            chip = QiskitChip.of(self._target)
        if self.is_ideal:
            # It would hold the state of every idle qubit too.
            wires, chip = {qubit: i for i, qubit in enumerate(wires)}, QiskitChip(len(wires))
        if max(wires.values()) >= chip.width:
            raise InputError(
                f"This run uses the qubit {max(wires.values())}, and the sampler's processor has "
                f"only {chip.width}. Give the sampler's own back end as the device."
            )
        self._maker = TemplateMaker(wires, chip)

    def _packed(self, batch: Batch, seed: Seed) -> Submit:
        templates, shots = self._maker.templates([circuit for circuit, _ in batch]), batch[0][1]
        pubs = [(self._for_processor(template), template.bindings) for template in templates]
        digest = digest_of([shots, *(template.digest for template in templates)])
        places = {
            number: (pub, binding)
            for pub, template in enumerate(templates)
            for binding, number in enumerate(template.numbers)
        }

        def submit(tracker: Tracker | None) -> Sequence[Any]:
            if self._ibm and tracker:
                results = self._ibm.run(pubs, shots, digest, tracker, self._timeout)
            else:
                results = _sampled(self.sampler, pubs, shots, seed)
            return [(results, *places[number]) for number in range(len(batch))]

        return submit

    def _bits(self, result: tuple[Any, int, int], shots: int) -> np.ndarray:
        results, pub, binding = result
        bits = results[pub].data[MEASUREMENT_KEY]
        if not hasattr(bits, "to_bool_array"):
            raise ValueError("its outcomes are not bits")
        table = bits[binding].to_bool_array(order="little")
        return checked_bits(table, shots, len(self.preparations.qubits), "A circuit")

    def _for_processor(self, template: IsaTemplate) -> Any:
        """Return the circuit in the instructions of the sampler's processor, if that is known."""
        circuit, target = template.circuit, self._target
        if not target:
            return circuit
        for pair in template.couplers:
            if not target.instruction_supported("cz", pair):
                raise InputError(
                    f"The sampler's processor has no cz gate on the qubits {pair[0]} and "
                    f"{pair[1]}. Give the sampler's own back end as the device."
                )
        if "rz" in target and "sx" in target:
            return circuit
        from qiskit import transpile

        layout = list(range(circuit.num_qubits))
        return transpile(circuit, target=target, initial_layout=layout, optimization_level=0)


class IBMService(JobService):
    """IBM's real service. The client's local mode neither times its jobs nor keeps them.

    It picks a job's id itself, so a tag serves as the receipt.
    """

    name, rounding = "IBM Quantum", 1

    def __init__(self, sampler: Any) -> None:
        self._sampler, self._processor = sampler, sampler.backend()
        self._jobs: dict[Receipt, Any] = {}
        self.device_today = from_qiskit(self._processor)

    @classmethod
    def behind(cls, sampler: Any) -> Self | None:
        if not classes_from("qiskit_ibm_runtime", sampler):
            return None
        is_real = "IBMBackend" in classes_from("qiskit_ibm_runtime", sampler.backend())
        return cls(sampler) if is_real else None

    def new_receipt(self) -> Receipt:
        return Receipt(self._processor.name, "sampler", f"dss-hw-{secrets.token_hex(12)}")

    def status(self, receipt: Receipt) -> JobStatus:
        with _naming_transient_errors():
            if not (job := self._job(receipt)):
                return JobStatus.UNKNOWN
            return _STATUSES.get(job.status(), JobStatus.UNDER_WAY)

    def cancel(self, receipt: Receipt) -> None:
        for job in self._tagged(receipt):
            if not job.in_final_state():
                job.cancel()

    def seconds(self, receipt: Receipt) -> float:
        """The client gives 0 until the accounting is final."""
        job = self._job(receipt)
        for wait in _ACCOUNTING_WAITS:
            if job.metrics().get("usage", {}).get("status", "pending") != "pending":
                break
            time.sleep(wait)
        return float(job.usage() or 0)

    def seconds_left(self) -> float | None:
        return self._processor.service.usage().get("usage_remaining_seconds")

    def run(
        self, pubs: Sequence[Any], shots: int, digest: str, tracker: Tracker, timeout: float
    ) -> Sequence[Any]:
        """Collect the job with this content if it was sent before, or else send it and wait."""
        receipt, was_sent = tracker.receipt_for(digest)
        with _naming_transient_errors():
            if not was_sent:
                self._jobs[receipt] = self._tagging(receipt).run(pubs, shots=shots)
                tracker.sent(receipt)
            self._cancel_copies(receipt)
            with tracker.collecting(receipt):
                # The run's own wait ends first, and this one only keeps the thread from polling on.
                return self._job(receipt).result(timeout=2 * timeout)

    def _tagging(self, receipt: Receipt) -> Any:
        """Return a copy of the sampler that tags its job, and leaves the twirling to us."""
        sampler = _with_options_copied(self._sampler)
        options = sampler.options
        options.environment.job_tags = [*(options.environment.job_tags or ()), receipt.job]
        options.twirling.enable_gates = options.twirling.enable_measure = False
        options.execution.init_qubits, options.execution.meas_type = True, "classified"
        return sampler

    def _cancel_copies(self, receipt: Receipt) -> None:
        """The client repeats a submission whose answer was lost, and both may have arrived."""
        with contextlib.suppress(Exception):  # The job itself must still be collected.
            for job in self._tagged(receipt):
                if job.job_id() != self._job(receipt).job_id() and not job.in_final_state():
                    job.cancel()

    def _job(self, receipt: Receipt) -> Any:
        if receipt not in self._jobs and (tagged := self._tagged(receipt)):
            ranks = {"DONE": 0, "RUNNING": 1, "ERROR": 3, "CANCELLED": 3}
            self._jobs[receipt] = min(tagged, key=lambda job: ranks.get(job.status(), 2))
        return self._jobs.get(receipt)

    def _tagged(self, receipt: Receipt) -> list[Any]:
        # The service looks only in the instance that it used last, unless it is told one.
        instance = getattr(self._processor, "_instance", None)
        return self._processor.service.jobs(job_tags=[receipt.job], instance=instance)


@contextlib.contextmanager
def _naming_transient_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if _TRANSIENT.search(str(error)):
            raise ConnectionError(str(error)) from error
        raise


def processor_behind(sampler: Any) -> Any:
    """Return the `BackendV2` of a Qiskit sampler that tells it. IBM's has a method for that."""
    found = getattr(sampler, "backend", None)
    found = found() if callable(found) else found
    return found if "BackendV2" in classes_from("qiskit", found) else None


def device_behind(sampler: Any) -> Device | None:
    """Return the chip that a sampler runs on, unless any two of its qubits can interact."""
    processor = processor_behind(sampler) if classes_from("qiskit", sampler) else None
    return from_qiskit(processor) if processor and processor.coupling_map else None


def _wires(device: Device, qubits: Sequence[cirq.Qid]) -> dict[cirq.Qid, int]:
    """A numbered qubit keeps its number. Others are counted in the device's order."""
    if all(isinstance(qubit, cirq.LineQubit) and qubit.x >= 0 for qubit in device.qubits):
        return {qubit: qubit.x for qubit in qubits}  # type: ignore[attr-defined]
    return {qubit: device.qubits.index(qubit) for qubit in qubits}


def _sampled(sampler: Any, pubs: Sequence[Any], shots: int, seed: Seed) -> Sequence[Any]:
    """A seeded simulator draws the same numbers for every PUB, and errors would not average out."""
    for place in _SEED_PLACES:
        given = functools.reduce(lambda owner, name: getattr(owner, name, None), place, sampler)
        if isinstance(given, int) and classes_from("qiskit", sampler):
            entropies = ([given, *spawned(seed, i).generate_state(4)] for i in range(len(pubs)))
            copies = (_reseeded(sampler, place, np.random.default_rng(e)) for e in entropies)
            return [
                c.run([pub], shots=shots).result()[0] for c, pub in zip(copies, pubs, strict=True)
            ]
    return sampler.run(pubs, shots=shots).result()


def _reseeded(sampler: Any, place: Sequence[str], rng: np.random.Generator) -> Any:
    """Qiskit's own simulator even repeats its draws for each binding, unless it has a generator."""
    sampler = _with_options_copied(sampler)
    is_generator = "StatevectorSampler" in classes_from("qiskit", sampler)
    owner = functools.reduce(getattr, place[:-1], sampler)
    setattr(owner, place[-1], rng if is_generator else int(rng.integers(2**31)))
    return sampler


def _with_options_copied(sampler: Any) -> Any:
    sampler = copy.copy(sampler)
    for name in {"options", "_options"} & vars(sampler).keys():
        setattr(sampler, name, copy.deepcopy(getattr(sampler, name)))
    return sampler
