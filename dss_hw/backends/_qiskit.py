"""A back end for any of Qiskit's `BaseSamplerV2`, and for IBM's above all."""

import copy
import functools
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

from dss_hw._errors import InputError
from dss_hw._seeds import Seed, digest_of, spawned
from dss_hw.backends._circuit_backend import (
    Batch,
    CircuitBackend,
    Submit,
    by_equal_shots,
    checked_bits,
)
from dss_hw.backends._ibm_service import IBMService
from dss_hw.backends._templates import IsaTemplate, TemplateMaker
from dss_hw.backends._tracking import Tracker
from dss_hw.devices._capacity import QISKIT_LIMITS
from dss_hw.devices._device import Device, traits_of
from dss_hw.devices._preparation import Preparations
from dss_hw.devices._qiskit_chip import QiskitChip
from dss_hw.devices._qiskit_devices import from_qiskit
from dss_hw.observables._libraries import classes_from
from dss_hw.planning._circuits import MEASUREMENT_KEY

# Where Qiskit's, Aer's and IBM's simulating samplers keep their seeds.
_SEED_PLACES = (
    ("_seed",),
    ("options", "seed_simulator"),
    ("options", "simulator", "seed_simulator"),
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

    def _parts(self, batch: Batch) -> list[list[int]]:
        return by_equal_shots(batch)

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
    sampler = copy.copy(sampler)
    for name in {"options", "_options"} & vars(sampler).keys():
        setattr(sampler, name, copy.deepcopy(getattr(sampler, name)))
    is_generator = "StatevectorSampler" in classes_from("qiskit", sampler)
    owner = functools.reduce(getattr, place[:-1], sampler)
    setattr(owner, place[-1], rng if is_generator else int(rng.integers(2**31)))
    return sampler
