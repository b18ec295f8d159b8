"""The shipped networks. `python -m beatwire.models.rhythm` fits them again."""

import functools
import json
from collections.abc import Mapping
from importlib import resources

import numpy as np

from beatwire.stream.jit import Record
from beatwire.stream.rhythm.networks import Network, install_network

FILE_NAME = "networks.json"
VERSION = 1


@functools.cache
def shipped_networks() -> dict[str, Network]:
    stored = json.loads(resources.files(__package__).joinpath(FILE_NAME).read_bytes())
    return {
        name: Network(entry["layers"], entry["scales"], np.array(entry["codes"], dtype=np.int8))
        for name, entry in stored["networks"].items()
    }


def install_networks(state: Record, networks: Mapping[str, Network]) -> None:
    for name, network in networks.items():
        install_network(state[f"{name}_network"], network)
