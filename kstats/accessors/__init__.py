"""The pandas accessors. They handle labels only, and load the mathematics on first use."""

import pandas as pd

from kstats.accessors.mvn import MvnAccessor

pd.api.extensions.register_dataframe_accessor("mvn")(MvnAccessor)
