"""Tests of the model's assumptions on its residuals (Ding, 2023, section 4.4)."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtspd.arrays import Array
from rtspd.dynamics.extras import require
from rtspd.dynamics.fitting import Fit
from rtspd.errors import InputError

_LEVEL = 0.05
_FEWEST_STEPS = 12


@dataclass(frozen=True, eq=False)
class ResidualTest:
    """One test, run on each tangent coordinate."""

    method: str
    p_values: Array
    """(m,)."""
    passed: float
    """The share of coordinates that agree with the assumption at the 5% level."""

    def as_dict(self) -> dict[str, Any]:
        return {"method": self.method, "passed": self.passed, "p_values": self.p_values.tolist()}


def normality(fit: Fit) -> ResidualTest:
    """Are the residuals normal, with mean zero and the fitted sigma?"""
    from scipy.stats import ks_1samp, norm

    p_values = np.asarray(ks_1samp(_standardized(fit), norm.cdf, axis=0).pvalue)
    return ResidualTest("Kolmogorov-Smirnov", p_values, float(np.mean(p_values > _LEVEL)))


def stationarity(fit: Fit) -> ResidualTest:
    """Are the residuals free of a unit root? Here a small p-value is the good outcome."""
    require("statsmodels", "The stationarity test")
    from statsmodels.tsa.stattools import adfuller

    columns = _standardized(fit).T
    lags = int((columns.shape[1] - 1) ** (1 / 3))
    with warnings.catch_warnings():
        # Newer releases announce a change of return type; the p-value stays second.
        warnings.simplefilter("ignore", FutureWarning)
        p_values = np.array([adfuller(column, lags, autolag=None)[1] for column in columns])
    return ResidualTest("augmented Dickey-Fuller", p_values, float(np.mean(p_values < _LEVEL)))


def independence(fit: Fit) -> ResidualTest:
    """Are the residuals uncorrelated in time?"""
    require("statsmodels", "The independence test")
    from statsmodels.stats.diagnostic import acorr_ljungbox

    columns = _standardized(fit).T
    lags = [min(10, columns.shape[1] // 5)]
    p_values = np.array([acorr_ljungbox(column, lags)["lb_pvalue"].item() for column in columns])
    return ResidualTest("Ljung-Box", p_values, float(np.mean(p_values > _LEVEL)))


def _standardized(fit: Fit) -> Array:
    if len(fit.residuals) < _FEWEST_STEPS:
        raise InputError(f"Residual tests need {_FEWEST_STEPS} steps or more. Use a longer span.")
    standardized: Array = fit.residuals / fit.model.sigma
    return standardized
