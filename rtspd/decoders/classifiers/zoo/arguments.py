"""Reading from a built spd-learn network the arguments that would build it again.

Its classes do not keep their arguments, so this goes by their layers, as of spd-learn 0.2.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

Arguments: TypeAlias = dict[str, Any]


def arguments_of(architecture: str, network: Any) -> Arguments:
    """The recipe's `classifier.network` for a network of this architecture."""
    return {"architecture": architecture} | _READERS[architecture](network)


def _tsmnet(network: Any) -> Arguments:
    return {
        "n_temp_filters": network.n_temp_filters,
        "temp_kernel_length": network.n_temp_kernel,
        "n_spatiotemp_filters": network.n_spatiotemp_filters,
        "n_bimap_filters": network.n_bimap_filters,
        "reeig_threshold": network.reeig_threshold,
    }


def _tensorcspnet(network: Any) -> Arguments:
    return _same(network, "n_patches", "tcn_channels", "use_mlp") | {"sizes": network.dims[1::2]}


def _matt(network: Any) -> Arguments:
    temporal = "temporal_out_channels", "temporal_kernel_size", "temporal_padding"
    pooling = {"covariance_method": network.patch_cov_layer[1]._method.__name__}
    return _same(network, "n_patches", "attention_out_features", *temporal) | pooling


def _green(network: Any) -> Arguments:
    wavelets = network.conv_layers[0]
    shrinkage, *bimaps = network.spd_layers
    *hidden, _ = (layer.out_features for layer in network.head if hasattr(layer, "out_features"))
    return _same(wavelets, "kernel_width_s", "sfreq") | {
        "n_freqs_init": wavelets.n_wavelets,
        "conv_stride": wavelets.stride,
        "shrinkage_init": 0.0 if hasattr(shrinkage, "shrinkage_logit") else None,
        "logref": "logeuclid" if len(network.proj) > 1 else "identity",
        "dropout": getattr(network.head[1], "p", 0.0),
        "hidden_dim": hidden,
        "pool_method": network.cov_layer._method.__name__,
        "bi_out": [bimap.weight.shape[-1] for bimap in bimaps],
    }


def _eegspdnet(network: Any) -> Arguments:
    return _same(network, "n_filters", "bimap_sizes", "filter_time_length")


def _phasespdnet(network: Any) -> Arguments:
    return _same(network.phase, "order", "lag") | _spd_layers(network.spdnet)


def _spdnet(network: Any) -> Arguments:
    if not hasattr(network.cov, "_method"):
        return _spd_layers(network) | {"input_type": "cov"}
    return _spd_layers(network) | {"cov_method": network.cov._method.__name__}


def _spd_layers(spdnet: Any) -> Arguments:
    reeig = spdnet.reeig
    return {
        "subspacedim": spdnet.bimap.weight.shape[-1],
        "threshold": None if reeig._use_dynamic_threshold else reeig.threshold_.item(),
        "upper": spdnet.logeig.upper,
    }


def _same(module: Any, *names: str) -> Arguments:
    return {name: getattr(module, name) for name in names}


_READERS: dict[str, Callable[[Any], Arguments]] = {
    "tsmnet": _tsmnet,
    "tensorcspnet": _tensorcspnet,
    "matt": _matt,
    "green": _green,
    "eegspdnet": _eegspdnet,
    "phasespdnet": _phasespdnet,
    "spdnet": _spdnet,
}
