"""The wearer's beat shapes, clustered as they come. The dominant one is the usual beat."""

import numpy as np

from beatwire.stream.compiled.intrinsics import dot
from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.numeric import TINY, cosine, vertex
from beatwire.stream.records import WRAP, Trace

CLUSTERS = 8
BEFORE, SPAN = 56, 128  # a beat's wave runs from 310 ms before its centre to 400 ms after
SHAPE = 40  # its shape is the slope over the middle 220 ms
LAGS = 3
ALIGNABLE = 0.70
SAME_SHAPE = 0.90
CLEARLY_DOMINANT = 0.94
EDGES, EDGE_LAGS = 24, 8  # the middle 130 ms of a shape, and how far a slow wave can shift its centre

CLUSTER = np.dtype(
    [
        ("weight", "f8"),  # clean beats seen, the older ones fading
        ("energy", "f8"),  # of the shape
        ("prematurity", "f8"),  # running means over the members
        ("pause", "f8"),
        ("rr", "f8"),  # the interval before them, in seconds; it follows faster than the other means
        ("half_width", "f8"),
        ("quarter_width", "f8"),
        ("breadth", "f8"),
        ("height", "f8"),
        ("slope", "f4", SHAPE),
        ("wave", "f4", SPAN),
    ],
    align=True,
)

TEMPLATES = np.dtype(
    [
        ("dominant", "i8"),
        ("earned", "?"),  # several alike beats stand behind the dominant cluster
        ("seen_calm", "?"),  # a usual beat has come at a rate too slow for VT
        ("absent", "f8"),  # clean beats since the last usual one
        ("displaced", "f8"),  # those of them that could not be VT
        ("clusters", CLUSTER, CLUSTERS),
        ("beat", CLUSTER),  # the beat in hand, as a cluster of one
    ],
    align=True,
)


@kernel
def match_shape(cluster: Record, slope: Trace, centre: int) -> tuple[float, float, float]:
    """Slide a cluster's shape over the slope. Return the correlation, the size ratio and the best centre."""
    at = (centre - SHAPE // 2 - LAGS) & WRAP
    best, best_lag, before, after, previous = -np.inf, 0, 0.0, 0.0, 0.0
    for lag in range(2 * LAGS + 1):
        product = dot(slope, at + lag, cluster.slope, 0, SHAPE)
        if product > best:
            best, best_lag, before = product, lag, previous
        elif lag == best_lag + 1:
            after = product
        previous = product
    energy = dot(slope, at + best_lag, slope, at + best_lag, SHAPE)
    between = vertex(before, best, after) if 0 < best_lag < 2 * LAGS else 0.0
    best += 0.25 * (after - before) * between
    shift = best_lag - LAGS + between
    return cosine(best, energy, cluster.energy), max(best, 0.0) / (cluster.energy + TINY), centre + shift


@kernel
def match_edges(cluster: Record, slope: Trace, centre: int, bends: Trace) -> tuple[float, float]:
    """As `match_shape`, but on the change of slope, in which a QRS stands out from tremor and footfalls.

    `bends` is scratch, for `2 * (EDGES + EDGE_LAGS)` values.
    """
    first = (SHAPE - EDGES) // 2
    for k in range(EDGES):
        bends[k] = cluster.slope[first + k + 1] - cluster.slope[first + k - 1]
    at = (centre - EDGES // 2 - EDGE_LAGS - 1) & WRAP
    for k in range(EDGES + 2 * EDGE_LAGS):
        bends[EDGES + k] = slope[at + k + 2] - slope[at + k]
    best, start = -np.inf, 0
    for lag in range(EDGES, EDGES + 2 * EDGE_LAGS + 1):
        product = dot(bends, lag, bends, 0, EDGES)
        if product > best:
            best, start = product, lag
    energy = dot(bends, 0, bends, 0, EDGES)
    return cosine(best, dot(bends, start, bends, start, EDGES), energy), max(best, 0.0) / (energy + TINY)


@kernel
def find_cluster(templates: Record, slope: Trace, centre: float) -> tuple[int, float, float, float]:
    """Return a beat's cluster or -1, its likeness to that and to the dominant, and its aligned centre."""
    near = int(centre + 0.5)
    home = templates.dominant
    likeness, _, aligned = match_shape(templates.clusters[home], slope, near)
    best = likeness
    if likeness < CLEARLY_DOMINANT:
        best += 0.02
        for k in range(CLUSTERS):
            if k != templates.dominant and templates.clusters[k].weight > 0:
                other, _, other_centre = match_shape(templates.clusters[k], slope, near)
                if other > best:
                    home, best = k, other
                    aligned = other_centre if likeness < ALIGNABLE else aligned
    return (home if best >= SAME_SHAPE else -1), best, likeness, (aligned if best > ALIGNABLE else centre)


@kernel
def cut_beat(beat: Record, slope: Trace, trace: Trace, centre: float) -> None:
    whole = int(np.floor(centre))
    late = np.float32(centre - whole)
    at = (whole - BEFORE) & WRAP
    for k in range(SPAN):
        beat.wave[k] = trace[at + k] + late * (trace[at + k + 1] - trace[at + k])
    at = (whole - SHAPE // 2) & WRAP
    for k in range(SHAPE):
        beat.slope[k] = slope[at + k] + late * (slope[at + k + 1] - slope[at + k])
    beat.energy = dot(beat.slope, 0, beat.slope, 0, SHAPE)


@kernel
def found_cluster(templates: Record, trust: float) -> int:
    """Empty the slightest cluster for a new shape, and return it; -1 if it is still worth keeping."""
    home = (templates.dominant + 1) % CLUSTERS
    for k in range(CLUSTERS):
        if k != templates.dominant and templates.clusters[k].weight < templates.clusters[home].weight:
            home = k
    if templates.clusters[home].weight > 8 * trust:
        templates.clusters[home].weight *= 1 - 0.25 * trust  # a shape that keeps coming will get in
        return -1
    templates.clusters[home].weight = 0.0
    return home  # type: ignore[no-any-return]


@kernel
def blend_beat(cluster: Record, beat: Record, trust: float) -> None:
    """Noise earns little `trust`."""
    cluster.rr += trust / (min(cluster.weight, 3.0) + trust) * (beat.rr - cluster.rr)
    share = np.float32(trust / (min(cluster.weight, 15.0) + trust))
    cluster.weight += trust
    cluster.prematurity += share * (beat.prematurity - cluster.prematurity)
    cluster.pause += share * (beat.pause - cluster.pause)
    cluster.half_width += share * (beat.half_width - cluster.half_width)
    cluster.quarter_width += share * (beat.quarter_width - cluster.quarter_width)
    cluster.breadth += share * (beat.breadth - cluster.breadth)
    cluster.height += share * (beat.height - cluster.height)
    keep = np.float32(1) - share
    for k in range(SPAN):
        cluster.wave[k] = keep * cluster.wave[k] + share * beat.wave[k]
    for k in range(SHAPE):
        cluster.slope[k] = keep * cluster.slope[k] + share * beat.slope[k]
    cluster.energy = dot(cluster.slope, 0, cluster.slope, 0, SHAPE)
