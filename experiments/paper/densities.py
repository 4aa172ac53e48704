"""Figure 3: the densities of the Gaussian cross and diamond copulas."""

import numpy as np
from matplotlib.figure import Figure

import jaxcopula as jc
from experiments.paper.output import Request, panels, write_table

THETA = 0.5


def cross_and_diamond(request: Request) -> Figure:
    nodes = (np.arange(40) + 0.5) / 40  # midpoints avoid the poles, which lie on the edges of the square
    u, v = np.meshgrid(nodes, nodes, indexing="ij")
    families = jc.families.GaussianCross, jc.families.GaussianDiamond
    heights = [family(THETA).pdf(np.stack([u, v], axis=-1)) for family in families]
    figure, axes = panels(f"Densities at θ = {THETA}", ["Gaussian cross", "Gaussian diamond"], projection="3d")
    for axis, height in zip(axes, heights, strict=True):
        axis.plot_surface(u, v, height, cmap="viridis", linewidth=0.2, edgecolor="k")
        axis.set(xlabel="u", ylabel="v", zlim=(0, height.max()))
    rows = zip(*(array.ravel() for array in (u, v, *heights)), strict=True)
    write_table(request.stem.with_suffix(".csv"), ("u", "v", "cross", "diamond"), rows)
    return figure
