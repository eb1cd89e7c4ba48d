"""Brain-state dynamics: a time-series model of covariance matrices, on files and live.

A research measure, not a medical device.
"""

from rtspd.dynamics.analysis import Analysis, analyze
from rtspd.dynamics.diagnostics import dissimilarity, embed, independence, normality, stationarity
from rtspd.dynamics.fitting import Fit, LagChoice, fit, select_lags
from rtspd.dynamics.model import DynamicsModel
from rtspd.dynamics.monitor import DynamicsMonitor, MonitorUpdate
from rtspd.dynamics.report import render_report
from rtspd.dynamics.settings import DynamicsSettings, MonitorSettings

__all__ = [
    "Analysis",
    "DynamicsModel",
    "DynamicsMonitor",
    "DynamicsSettings",
    "Fit",
    "LagChoice",
    "MonitorSettings",
    "MonitorUpdate",
    "analyze",
    "dissimilarity",
    "embed",
    "fit",
    "independence",
    "normality",
    "render_report",
    "select_lags",
    "stationarity",
]
