"""A plan's circuits as files, for devices that Cirq cannot reach."""

import re
from collections.abc import Sequence
from pathlib import Path

import cirq

from dss_hw._errors import InputError, one_of
from dss_hw._storage import write_atomically
from dss_hw._text import PathLike
from dss_hw.circuits._gates import waits_in
from dss_hw.circuits._qiskit_checks import warn_of_labels
from dss_hw.circuits._states import StateLike, as_state
from dss_hw.devices._compiler import Compiling
from dss_hw.devices._preparing import Preparer
from dss_hw.planning._circuits import measurement_circuit
from dss_hw.planning._plan_data import PlanData
from dss_hw.planning._plan_file import write_plan

EXPORT_FORMATS = ("cirq", "qasm2", "qasm3")


def export(
    plan: PlanData, folder: PathLike, state: StateLike | None, format: str, how: Compiling
) -> list[Path]:
    one_of("format", format, EXPORT_FORMATS)
    preparation = cirq.Circuit()
    if state is not None:
        warn_of_labels(state, plan.operators)
        preparer = Preparer(plan.operators[0], plan.device, plan.qubits, how)
        preparation = preparer.circuit(as_state(state))
    if format == "qasm2" and waits_in(preparation):
        raise InputError("OpenQASM 2 cannot hold the circuit's waits. Export it as qasm3 or cirq.")
    order = [*plan.qubits, *sorted(preparation.all_qubits() - set(plan.qubits))]
    paths, rows = [], ["file,shots"]
    for k, clifford in enumerate(plan.cliffords):
        measurement = measurement_circuit(clifford, plan.device, plan.qubits)
        circuit = cirq.Circuit.from_moments(*preparation, *measurement)
        paths.append(Path(folder) / f"setting_{k:05}.{'json' if format == 'cirq' else 'qasm'}")
        if format == "cirq":
            text = cirq.to_json(circuit) or ""
        else:
            circuit, version = circuit.map_operations(_with_delay), f"{format[-1]}.0"
            text = _standard(circuit.to_qasm(header="", qubit_order=order, version=version))
        write_atomically(paths[-1], text)
        rows.append(f"{paths[-1].name},{plan.shots[k]}")
    write_atomically(Path(folder) / "shots.csv", "\n".join(rows) + "\n")
    write_plan(plan, Path(folder) / "plan.npz")
    return paths


class _Delay(cirq.Gate):
    """Cirq writes nothing for a wait."""

    def __init__(self, nanos: float) -> None:
        self._nanos = nanos

    def _num_qubits_(self) -> int:
        return 1

    def _qasm_(self, args: cirq.QasmArgs, qubits: Sequence[cirq.Qid]) -> str:
        return f"delay[{self._nanos:.3f}ns] {args.format('{0}', qubits[0])};\n"


def _with_delay(op: cirq.Operation) -> cirq.OP_TREE:
    if not isinstance(op.gate, cirq.WaitGate):
        return op
    return _Delay(float(op.gate.duration.total_nanos())).on_each(op.qubits)


def _standard(qasm: str) -> str:
    """Mend what Cirq writes and strict readers refuse.

    `qelib1.inc` has no `sx`, neither library has `sxdg`, and OpenQASM 2's reals need a point.
    """
    qasm = re.sub(r"(?m)^sx ", "rx(pi*0.5) ", qasm)
    qasm = re.sub(r"(?m)^sxdg ", "rx(pi*-0.5) ", qasm)
    return re.sub(r"(pi\*-?\d+)e", r"\1.0e", qasm)
