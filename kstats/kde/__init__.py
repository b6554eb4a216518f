"""Gaussian kernel estimates of a density and its derivatives, with full bandwidth matrices."""

from kstats.kde.bandwidth import select_bandwidth
from kstats.kde.estimate import GaussianKDE
from kstats.kde.functionals import density_functional, v_statistic
from kstats.kde.modes import Modes

__all__ = ["GaussianKDE", "Modes", "density_functional", "select_bandwidth", "v_statistic"]
