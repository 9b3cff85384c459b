"""The Hubbard chain as `hubbard:SITES[,J=1][,U=4]`."""

import re

import cirq

from dss_hw._errors import InputError
from dss_hw.models._hubbard import hubbard_chain, hubbard_sector
from dss_hw.models._hubbard_ansatz import hubbard_state
from dss_hw.models._model import NUMBER, Model

_ARGUMENTS = re.compile(rf"(\d{{1,9}})(?:,j=({NUMBER}))?(?:,u=({NUMBER}))?")


def hubbard_model(arguments: str, particles: int | None) -> Model:
    if not (found := _ARGUMENTS.fullmatch(arguments)):
        raise InputError(
            f"Cannot read 'hubbard:{arguments}'. Write hubbard:SITES, or hubbard:4,J=1,U=8."
        )
    sites, tunneling, interaction = int(found[1]), float(found[2] or 1), float(found[3] or 4)

    def ansatz(layers: int) -> cirq.Circuit:
        return hubbard_state(sites, layers, tunneling=tunneling, interaction=interaction).circuit

    spins = () if particles is None else ((particles + 1) // 2, particles // 2)
    note = "Qubit 2i is site i's spin up, and qubit 2i + 1 its spin down."
    chain = hubbard_chain(sites, tunneling, interaction)
    return Model(chain, note, hubbard_sector(sites, *spins), ansatz)
