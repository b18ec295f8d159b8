"""The rhythm stage's networks. Their weights lie end to end in one array, in this order."""

from itertools import accumulate

from beatwire.stream.network import Layers, count_weights

NETWORKS: dict[str, Layers] = {
    "waves": (48, 32, 16, 3),
    "atrial": (40, 32, 16, 2),
}
STARTS = dict(zip(NETWORKS, accumulate(map(count_weights, NETWORKS.values()), initial=0), strict=False))
WEIGHTS = sum(map(count_weights, NETWORKS.values()))
