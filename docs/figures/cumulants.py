"""Draw the picture of the guide to cumulants."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import statsmodels.api as sm

import kstats  # noqa: F401

macro = sm.datasets.macrodata.load_pandas().data
growth = 100 * np.log(macro["realgdp"]).diff().set_axis(macro["year"] + (macro["quarter"] - 1) / 4)
rolling = growth.kstat.rolling(40).kstat([2, 3])

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 4), layout="constrained")
top.plot(growth, color="0.4", linewidth=0.8)
top.set(ylabel="Growth, %", title="US real GDP, and its cumulants over the past 40 quarters")
bottom.axhline(0, color="0.8", linewidth=0.8)
bottom.plot(rolling, label=["$k_2$", "$k_3$"])
bottom.legend(frameon=False)
figure.savefig(Path(__file__).with_name("cumulants_rolling.png"), dpi=90)
