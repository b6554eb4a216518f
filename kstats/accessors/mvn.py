"""``df.mvn``: the normal law fitted to a frame."""

import pandas as pd


class MvnAccessor:
    """The normal law fitted to a frame."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame
