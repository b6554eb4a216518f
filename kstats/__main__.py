"""A short tour of kstats on data that statsmodels bundles: ``python -m kstats``."""

import numpy as np
import pandas as pd
from statsmodels import datasets

import kstats


def show(title: str, result: object) -> None:
    """Print one stop of the tour."""
    print(f"\n{title}\n{'-' * len(title)}\n{result}")


def main() -> None:
    """Run the tour."""
    pd.set_option("display.float_format", "{:.4g}".format)
    print(f"kstats {kstats.__version__}, SIMD target: {kstats.simd_target()}")

    levels = datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    growth = 100 * np.log(levels).diff()
    show("Cumulants of US quarterly growth in percent, 1959-2009", growth.kstat(range(1, 7)))
    show("Their co-skewness", growth.kstat.tensor(3, unique=True).to_string())
    show("The formula behind order 3", kstats.formula.kstat(3))


if __name__ == "__main__":
    main()
