"""The rhythm stage's networks. Their weights lie end to end in one array, in this order."""

from itertools import accumulate

from beatwire.stream.network import Layers, count_weights

NETWORKS: dict[str, Layers] = {
    "waves": (48, 32, 16, 3),
    "timing": (16, 16, 8, 1),
    "atrial": (16, 8, 8, 1),
}
STARTS = dict(zip(NETWORKS, accumulate(map(count_weights, NETWORKS.values()), initial=0), strict=False))
WEIGHTS = sum(map(count_weights, NETWORKS.values()))
