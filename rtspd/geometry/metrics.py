"""The metrics on covariance matrices, by name."""

from typing import Literal, TypeAlias

from rtspd.errors import InputError
from rtspd.geometry.affine import AffineInvariant
from rtspd.geometry.bures_wasserstein import BuresWasserstein
from rtspd.geometry.flat import Euclidean
from rtspd.geometry.interface import Metric
from rtspd.geometry.log_cholesky import LogCholesky
from rtspd.geometry.log_euclidean import LogEuclidean

__all__ = ["Metric", "MetricName", "get_metric"]

MetricName: TypeAlias = Literal[
    "affine-invariant", "log-euclidean", "bures-wasserstein", "log-cholesky", "euclidean"
]

_METRICS: dict[str, Metric] = {
    metric.name: metric
    for metric in (
        AffineInvariant(),
        LogEuclidean(),
        BuresWasserstein(),
        LogCholesky(),
        Euclidean(),
    )
}


def get_metric(name: MetricName | Literal["quotient"]) -> Metric:
    """The metric called `name`. "quotient" is for correlation matrices, and ignores power."""
    if name not in _METRICS:
        raise InputError(f"There is no metric '{name}'. Use one of: {', '.join(_METRICS)}.")
    return _METRICS[name]
