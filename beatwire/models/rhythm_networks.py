"""The networks of the rhythm stage, to and from a model file."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beatwire.models.modelfile import SHIPPED, SUFFIX, ModelFile, damaged, read_model
from beatwire.stream.rhythm import NETWORK_LAYERS
from beatwire.stream.rhythm.networks import Network, network_dtype

KIND = "rhythm"
SHIPPED_RHYTHM = SHIPPED / f"{KIND}{SUFFIX}"


def pack_networks(networks: Mapping[str, Network]) -> dict[str, NDArray[Any]]:
    arrays: dict[str, NDArray[Any]] = {}
    for name, network in networks.items():
        arrays[f"{name}_scales"] = np.array(network.scales, dtype=np.float32)
        arrays[f"{name}_codes"] = network.codes
    return arrays


def unpack_networks(model: ModelFile, path: Path) -> dict[str, Network]:
    networks = {}
    for name, layers in NETWORK_LAYERS.items():
        scales, codes = (model.arrays.get(f"{name}_{part}", np.empty(0)) for part in ("scales", "codes"))
        fits = codes.shape == network_dtype(layers)["codes"].shape and scales.shape == (len(layers),)
        if not (fits and codes.dtype == np.int8 and scales.dtype == np.float32 and np.isfinite(scales).all()):
            raise damaged(path, f"its {name} network does not fit the rhythm stage")
        networks[name] = Network(layers, scales.tolist(), codes)
    return networks


@functools.cache
def shipped_networks() -> dict[str, Network]:
    return unpack_networks(read_model(SHIPPED_RHYTHM), SHIPPED_RHYTHM)
