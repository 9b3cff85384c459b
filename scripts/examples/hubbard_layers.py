"""The Hubbard chain's energy variance falls as variational layers are added, until noise wins."""

import argparse

import pandas as pd
from matplotlib.figure import Figure

import dss_hw


def measure(sites: int, most_layers: int, shots: int) -> pd.DataFrame:
    h, rows = dss_hw.hubbard_chain(sites), []
    for layers in range(most_layers + 1):
        state = dss_hw.hubbard_state(sites, layers)
        for device in (f"line:{2 * sites}", "willow_pink"):
            check = dss_hw.verify(
                state.circuit, h, device=device, shots=shots, tolerance=0.25, seed=layers
            )
            rows.append(
                {
                    "device": "noiseless" if device.startswith("line") else device,
                    "layers": layers,
                    "energy": check.energy.value,
                    "var[H]": check.variance.value,
                    "stderr": check.variance.stderr,
                    "exact": state.variance + (check.variance_from_noise or 0),
                    "below 0.25?": check.verdict,
                }
            )
    return pd.DataFrame(rows).sort_values(["device", "layers"])


def draw(table: pd.DataFrame, title: str) -> Figure:
    figure = Figure((6, 3.8), layout="constrained")
    ax = figure.add_subplot(xlabel="Variational layers", ylabel="var[H]", title=title)
    for device, own in table.groupby("device"):
        (line,) = ax.plot(own["layers"], own["exact"], alpha=0.5, label=f"{device}, exact")
        ax.errorbar(
            own["layers"], own["var[H]"], own["stderr"], fmt="o", color=line.get_color(),
            label=f"{device}, measured",
        )  # fmt: skip
    ax.set_xticks(table["layers"].unique())
    ax.legend(frameon=False)
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser("scripts/layers", description=__doc__)
    parser.add_argument("--sites", type=int, choices=(2, 4), default=4)
    parser.add_argument("--layers", type=int, choices=range(7), default=4)
    parser.add_argument("--shots", type=int, default=1_000_000)
    parser.add_argument("--plot", default="layers.png")
    flags = parser.parse_args()
    try:
        table = measure(flags.sites, flags.layers, flags.shots)
        print(table.to_string(index=False, float_format="{:.3f}".format))
        title = f"{flags.sites}-site Hubbard chain, {flags.shots:,} simulated shots a point"
        draw(table, title).savefig(flags.plot, dpi=130)
    except (ValueError, OSError) as error:
        parser.error(str(error))
    print(f"Wrote {flags.plot}")
