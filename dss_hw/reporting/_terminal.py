"""Devices and terms as plain text."""

import statistics
from collections.abc import Sequence

import cirq

from dss_hw._display import aligned
from dss_hw.analysis._estimate import Estimate
from dss_hw.devices._device import Device, coupler, coupler_name, qubit_name, readout_error
from dss_hw.reporting._tables import largest_terms, rounded


def terms_text(estimate: Estimate, most: int) -> str:
    columns = ["term", "coefficient", "hits", "value", "stderr", "bound"]
    return str(rounded(largest_terms(estimate, most)[columns]).to_string(index=False))


def device_text(device: Device, qubits: Sequence[cirq.Qid] = ()) -> str:
    """Describe a device, and draw it if it is a grid. `qubits` are marked with their number."""
    rows = [("Device", f"{device.name}: {device_line(device)}")]
    readout, gates = _errors(device)
    for label, errors in (("Readout error", readout), ("Coupler error", gates)):
        if any(errors.values()):
            worst = sorted(errors, key=lambda name: -errors[name])[:3]
            listed = ", ".join(f"{errors[name]:.2%} on {name}" for name in worst)
            rows.append((label, f"median {statistics.median(errors.values()):.2%}; worst {listed}"))
    if qubits:
        rows.append(("Plan's qubits", ", ".join(map(qubit_name, qubits))))
    grid = [qubit for qubit in device.qubits if isinstance(qubit, cirq.GridQubit)]
    if len(grid) == len(device.qubits):
        return f"{aligned(rows)}\n\n{_grid(device, grid, readout, qubits)}"
    parts = [(name, f"{error:.2%}") for name, error in (readout | gates).items()]
    return f"{aligned(rows)}\n\n{aligned(parts)}" if device.calibration else aligned(rows)


def device_line(device: Device) -> str:
    noise = "calibrated" if device.calibration else "noiseless"
    return f"{len(device.graph)} qubits, {len(device.graph.edges)} couplers, {device.gate}, {noise}"


def _errors(device: Device) -> tuple[dict[str, float], dict[str, float]]:
    if (errors := device.calibration) is None:
        return {}, {}
    pairs = [coupler(a, b) for a, b in device.graph.edges]
    readout = {qubit_name(q): readout_error(errors, q) for q in device.qubits}
    return readout, {coupler_name(pair): errors.coupler_error.get(pair, 0) for pair in pairs}


def _grid(
    device: Device,
    grid: Sequence[cirq.GridQubit],
    readout: dict[str, float],
    marked: Sequence[cirq.Qid],
) -> str:
    columns = range(min(q.col for q in grid), max(q.col for q in grid) + 1)
    lines = ["    " + "".join(f"{column:^5} " for column in columns)]
    for row in range(min(q.row for q in grid), max(q.row for q in grid) + 1):
        cells, below = "", ""
        for qubit in (cirq.GridQubit(row, column) for column in columns):
            name = qubit_name(qubit)
            text = f"{100 * readout[name]:.1f}" if name in readout else "o"
            text = f"[{marked.index(qubit)}]" if qubit in marked else text
            cells += f"{text if qubit in device.graph else '':^5}"
            cells += "-" if device.graph.has_edge(qubit, qubit + (0, 1)) else " "  # noqa: RUF005
            below += "  |   " if device.graph.has_edge(qubit, qubit + (1, 0)) else " " * 6  # noqa: RUF005
        lines += [f"{row:3} {cells}", f"    {below}"]
    legend = "Numbers are mean readout errors in percent. " if readout else ""
    if marked:
        legend += "[i] is logical qubit i."
    return "\n".join([*(line.rstrip() for line in lines), legend]).rstrip()
