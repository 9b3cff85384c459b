"""The Hubbard chain as `hubbard:SITES[,J=1][,U=4][,order=blocks]`."""

import re

import cirq

from dss_hw._errors import InputError
from dss_hw.models._hubbard import hubbard_chain, hubbard_sector
from dss_hw.models._hubbard_ansatz import hubbard_state
from dss_hw.models._model import NUMBER, Model

_ARGUMENTS = re.compile(rf"(\d{{1,9}})(?:,j=({NUMBER}))?(?:,u=({NUMBER}))?(?:,order=(\w+))?")


def hubbard_model(arguments: str, particles: int | None) -> Model:
    if not (found := _ARGUMENTS.fullmatch(arguments)):
        raise InputError(
            f"Cannot read 'hubbard:{arguments}'. Write hubbard:SITES, "
            "or hubbard:4,J=1,U=8,order=blocks."
        )
    sites, tunneling, interaction = int(found[1]), float(found[2] or 1), float(found[3] or 4)
    order = found[4] or "alternating"
    chain = hubbard_chain(sites, tunneling, interaction, order=order)

    def ansatz(layers: int) -> cirq.Circuit:
        return hubbard_state(
            sites, layers, tunneling=tunneling, interaction=interaction, order=order
        ).circuit

    spins = () if particles is None else ((particles + 1) // 2, particles // 2)
    up, down = ("i", f"i + {sites}") if order == "blocks" else ("2i", "2i + 1")
    note = f"Qubit {up} is site i's spin up, and qubit {down} its spin down."
    return Model(chain, note, hubbard_sector(sites, *spins, order=order), ansatz)
