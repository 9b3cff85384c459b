"""Devices and qubits as plain JSON values, for stored plans."""

import dataclasses
import json
from collections.abc import Sequence
from typing import Any

import cirq
import networkx as nx

from dss_hw.devices._capacity import GOOGLE_LIMITS, QISKIT_LIMITS, Limits, QiskitChip
from dss_hw.devices._costs import Rates
from dss_hw.devices._device import Calibration, Device, Traits, coupler, couplers_among, traits_of
from dss_hw.devices._durations import Durations

_PER_QUBIT = ("readout_01", "readout_10", "gate_error", "reset_error")
_TIMES = ("t1", "t2")


def qubits_record(qubits: Sequence[cirq.Qid]) -> Any:
    return json.loads(cirq.to_json(list(qubits)))


def qubits_from(record: Any) -> tuple[cirq.Qid, ...]:
    return tuple(cirq.read_json(json_text=json.dumps(record)))


def device_record(device: Device) -> dict[str, Any]:
    qubits = device.qubits
    couplers = couplers_among(device, qubits)
    calibration = None
    if errors := device.calibration:
        calibration = {k: [getattr(errors, k).get(q, 0.0) for q in qubits] for k in _PER_QUBIT}
        calibration["coupler_error"] = [
            errors.coupler_error.get(coupler(qubits[i], qubits[j]), 0.0) for i, j in couplers
        ]
        for name in _TIMES:
            if times := getattr(errors, name):
                calibration[name] = [times.get(q) for q in qubits]
    traits, stated = traits_of(device), {}
    # Left out unless stated, since the digest of this record tells a stored run its device.
    if traits.rates != Rates():
        stated["rates"] = traits.rates.to_dict()
    if traits.chip:
        stated |= {"chip": vars(traits.chip), "durations": vars(traits.durations)}
    return stated | {
        "name": device.name,
        "gate": device.gate,
        "other_gates": list(traits_of(device).other_gates),
        "spelling": traits_of(device).spelling,
        "noise_model": traits_of(device).noise_model,
        "qubits": qubits_record(qubits),
        "couplers": [list(pair) for pair in couplers],
        "calibration": calibration,
    }


def device_from(record: dict[str, Any]) -> Device:
    qubits = qubits_from(record["qubits"])
    couplers = [(qubits[i], qubits[j]) for i, j in record["couplers"]]
    graph = nx.Graph(couplers)
    graph.add_nodes_from(qubits)
    calibration = None
    if errors := record["calibration"]:
        calibration = Calibration(
            **{
                name: {q: x for q, x in zip(qubits, errors[name], strict=True) if x is not None}
                for name in (*_PER_QUBIT, *_TIMES)
                if name in errors
            },
            coupler_error=dict(zip(couplers, errors["coupler_error"], strict=True)),
        )
    others, rates = tuple(record["other_gates"]), Rates(**record.get("rates", {}))
    limits = GOOGLE_LIMITS if record["noise_model"] else Limits()
    traits = Traits(record["noise_model"], others, record["spelling"], rates=rates, limits=limits)
    if "chip" in record:
        chip, durations = QiskitChip.from_dict(record["chip"]), Durations(**record["durations"])
        traits = dataclasses.replace(traits, chip=chip, durations=durations, limits=QISKIT_LIMITS)
    name, gate = record["name"], record["gate"]
    return Device(graph, name=name, gate=gate, calibration=calibration, _traits=traits)
