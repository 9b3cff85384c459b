import argparse
import functools
from pathlib import Path

from benchmarks.common import HARTREE_FOCK, MOLECULES_HELP, read_hamiltonian
from paper import figure1, figure2, figure3

parser = argparse.ArgumentParser(
    "scripts/reproduce", description="Print and draw the three figures of arXiv:2412.18973."
)
parser.add_argument("molecules", type=Path, help=MOLECULES_HELP)
parser.add_argument("--out", type=Path, default=Path("figures"), help="The folder for the plots.")
parser.add_argument("--only", type=int, choices=(1, 2, 3), help="Make just this figure.")
flags = parser.parse_args()

figures = {1: figure1.draw, 2: functools.partial(figure2.draw, flags.molecules), 3: figure3.draw}
if flags.only in (None, 2):
    for name in HARTREE_FOCK:  # A missing file should not wait for the first figure.
        read_hamiltonian(flags.molecules, name)
flags.out.mkdir(parents=True, exist_ok=True)
for number in [flags.only] if flags.only else figures:
    figures[number]().savefig(path := flags.out / f"figure{number}.png", dpi=110)
    print(f"\nWrote {path}")
