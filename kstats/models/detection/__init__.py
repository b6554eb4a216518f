"""Tables with detection limits: the cells that ``df.mvn.censored`` reads, and their plots."""

from kstats.models.detection.cells import CensoredCells

__all__ = ["CensoredCells"]
