"""Draw some derivatives of a bivariate normal density."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import kstats

law = kstats.MultivariateNormal([0, 0], [[1, 0.5], [0.5, 1]])
axis = np.linspace(-3, 3, 201)
grid = np.stack(np.meshgrid(axis, axis), axis=-1)

figure, panels = plt.subplots(1, 4, figsize=(9, 2.9), sharey=True, layout="constrained")
for panel, order in zip(panels, [(1, 0), (1, 1), (3, 2), (8, 8)], strict=True):
    values = law.pdf_derivative(grid, order)
    levels = np.abs(values).max() * np.linspace(-1, 1, 16)
    panel.contourf(axis, axis, values, levels, cmap="RdBu_r")
    panel.set(title=f"order {order}", xlabel="$x_0$", aspect="equal")
panels[0].set_ylabel("$x_1$")
figure.savefig(Path(__file__).with_name("normal_derivatives.png"), dpi=90)
