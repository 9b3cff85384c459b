"""Devices and terms as plain text."""

import statistics
from collections.abc import Mapping, Sequence

import cirq

from dss_hw._display import aligned
from dss_hw.analysis._estimate import Estimate
from dss_hw.devices._device import Device, coupler, coupler_name, qubit_name, readout_error
from dss_hw.observables._naming import short_name
from dss_hw.reporting._maps import Cell, cells_of, is_grid
from dss_hw.reporting._tables import largest_terms, rounded


def terms_text(estimate: Estimate, most: int) -> str:
    columns = ["term", "coefficient", "hits", "value", "stderr", "bound"]
    return str(rounded(largest_terms(estimate, most)[columns]).to_string(index=False))


def device_text(device: Device, qubits: Sequence[cirq.Qid] = ()) -> str:
    """Describe a device, and draw it if it has rows. `qubits` are marked with their number."""
    rows = [("Device", f"{device.name}: {device_line(device)}")]
    readout, gates = _errors(device)
    for label, errors in (("Readout error", readout), ("Coupler error", gates)):
        if any(errors.values()):
            worst = sorted(errors, key=lambda name: -errors[name])[:3]
            listed = ", ".join(f"{errors[name]:.2%} on {name}" for name in worst)
            rows.append((label, f"median {statistics.median(errors.values()):.2%}; worst {listed}"))
    if qubits:
        rows.append(("Plan's qubits", ", ".join(map(qubit_name, qubits))))
    if cells := cells_of(device.graph):
        return f"{aligned(rows)}\n\n{_grid(device, cells, readout, qubits)}"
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
    cells: Mapping[cirq.Qid, Cell],
    readout: dict[str, float],
    marked: Sequence[cirq.Qid],
) -> str:
    """A grid's rows have their numbers, and other rows that of their first qubit."""
    at, is_numbered = {cell: qubit for qubit, cell in cells.items()}, not is_grid(cells)
    columns, rows = (range(min(values), max(values) + 1) for values in zip(*at, strict=True))
    lines = [] if is_numbered else ["    " + "".join(f"{column:^5} " for column in columns)]
    for row in rows:
        across, below = "", ""
        for column in columns:
            qubit = at.get((column, row))
            name = qubit_name(qubit) if qubit else ""
            text = f"{100 * readout[name]:.1f}" if name in readout else "o"
            text = f"[{marked.index(qubit)}]" if qubit in marked else text
            across += f"{text if qubit else '':^5}"
            across += "-" if device.graph.has_edge(qubit, at.get((column + 1, row))) else " "
            below += (
                "  |   " if device.graph.has_edge(qubit, at.get((column, row + 1))) else " " * 6
            )
        in_row = [short_name(at[cell]) for cell in sorted(at) if cell[1] == row]
        lines += [f"{in_row[0] if is_numbered else row:>3} {across}", f"    {below}"]
    legend = "Numbers are mean readout errors in percent. " if readout else ""
    if is_numbered:
        legend += "Each row starts with the number of its first qubit. "
    if marked:
        legend += "[i] is logical qubit i."
    return "\n".join([*(line.rstrip() for line in lines), legend]).rstrip()
