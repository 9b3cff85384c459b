import argparse
import importlib
import inspect
from pathlib import Path

from benchmarks.common import MOLECULES_HELP

BENCHMARKS = {
    "errors": "the planner's exact errors, settings and times on six molecules",
    "deep_rivals": "variance × shots beside ICS, fluid fragments and other deep circuits",
    "entangling": "where entangling settings beat one-qubit bases, with and without noise",
    "hits": "shots to hit all of the Hubbard H², beside Huang's derandomizer",
    "derandomizer": "the paper's algorithm, beside its authors' package",
    "scale": "the largest plans, and growth at ten times the usual size",
    "speed": "the time and memory to plan, to simulate and to start up",
    "simulation": "the time to simulate 300 s of a noisy processor, on up to 80 qubits",
    "variance": "errors of var[H], wrong verdicts, and ten million shots",
    "wide": "the error of var[H] and our own work, up to 105 qubits of a noisy chip",
    "hubbard": "verdicts on Hubbard states of 6 and 8 sites under noise, beside the squared gap",
    "long_chain": "a 20-site chain verified through a matrix-product state",
    "hardware": "error for device time on a noisy processor, beside Cirq's",
    "layouts": "the gates, layers and errors of placed and routed circuits, beside Qiskit's",
    "correlators": "many observables along a sweep, beside Cirq's measurement",
    "shadows": "errors of purities and fidelities, beside PennyLane's random Pauli shadows",
    "extrapolation": "errors of noisy circuits' values, beside Mitiq's",
    "real_values": "errors of ZNE on values that others measured on IBM's chips",
    "ibm": "errors of ZNE on Aer with an IBM snapshot's noise, beside IBM's EstimatorV2",
    "training": "how low a state is trained in a given device time, beside SPSA and COBYLA",
    "drift": "false alarms and caught changes over simulated nights",
    "real_chips": "what the nights name when real chips' published errors are replayed",
    "year": "a year of nights on 105 qubits: the time to judge one, and to report all",
    "metrics": "a night on willow_pink against the truth, with device and simulation time",
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        "scripts/benchmark",
        epilog="\n".join(f"{name:13} {text}" for name, text in BENCHMARKS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("name", choices=BENCHMARKS, metavar="NAME", help="One of those below.")
    parser.add_argument("--molecules", type=Path, metavar="FOLDER", help=MOLECULES_HELP)
    parser.add_argument(
        "--hamiltonians",
        type=Path,
        metavar="FOLDER",
        help="The folder ham_lib of github.com/ChemAI-Lab/GFlowNets-MOpt.",
    )
    parser.add_argument(
        "--chips", type=Path, metavar="FOLDER", help="CSV files of real chips' errors or values."
    )
    parser.add_argument(
        "--huang",
        type=Path,
        metavar="PROGRAM",
        help="The compiled data_acquisition_shadow of "
        "github.com/hsinyuan-huang/predicting-quantum-properties.",
    )
    parser.add_argument(
        "--mitiq", type=Path, metavar="PYTHON", help="An interpreter that has Mitiq."
    )
    parser.add_argument(
        "--tequila", type=Path, metavar="PYTHON", help="An interpreter that has tequila-basic."
    )
    parser.add_argument(
        "--only",
        nargs="+",
        metavar="MOLECULE",
        help="Only these molecules, in `errors` and `deep_rivals`.",
    )
    parser.add_argument(
        "--older", type=Path, metavar="FOLDER", help="A checkout for `speed` to compare with."
    )
    parser.add_argument(
        "--rows",
        nargs="+",
        metavar="ROW",
        help="Only these rows. Those of `speed` are variance, nh3, hits, ising, clifford, warm and "
        "first. Those of `wide` are cluster-35, -70 and -105, hubbard-4 and hubbard-6. "
        "Those of `errors` are none, depth-1, depth-2, dss and budgets. "
        "Those of `deep_rivals` are depth-1, depth-2, sorted, ics, rotations, fluid, and the slow "
        "tequila-ics. Those of `entangling` are molecules, chains and purity. "
        "Those of `extrapolation`, `hubbard` and `ibm` are the names in their tables.",
    )
    flags = parser.parse_args()
    main = importlib.import_module(f"benchmarks.{flags.name}").main
    main(**{name: getattr(flags, name) for name in inspect.signature(main).parameters})
