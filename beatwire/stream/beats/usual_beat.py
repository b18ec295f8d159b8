"""Which shape is the wearer's usual beat: how it is earned, kept, and at last replaced.

Labels play no part here, so one wrong label cannot breed more.
"""

from beatwire.stream.beats.waves import NARROW
from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.numeric import TINY
from beatwire.stream.qrs.templates import CLUSTERS, blend_beat, found_cluster

EARNED = 3.5  # the weight of four clean beats of one shape
FORGETTING = 1 / 400  # a beat
FAST_S = 0.63  # an interval that VT can have: 100 a minute, with room for jitter
WIDER = 1.12  # breadth over the usual beat's
PREMATURE = 0.88  # a shape whose beats come this early, on average, is ectopic
SLOWER = 1.15
KNOWN = 8.0  # the weight at which a shape is well known
SEEN_AGAIN = 1.5  # the weight at which it is more than an accident
LOYALTY = 1.2  # keeps two shapes of like merit from taking turns
# Clean beats without the usual one, before another shape takes its place. A narrow shape at a calm rate
# is a moved electrode. At a fast rate an alarm must have time to start, and a wide shape may be an escape.
PATIENCE, PATIENCE_IF_FAST, PATIENCE_IF_WIDER = 10.0, 40.0, 100.0


@kernel
def looks_ventricular(templates: Record, home: int) -> bool:
    """Of the beat in hand: it has another shape, which is wider or is known to come early."""
    if home == templates.dominant:
        return False
    shape = templates.beat if home < 0 else templates.clusters[home]
    wider = shape.breadth > WIDER * templates.clusters[templates.dominant].breadth
    return wider or (home >= 0 and shape.prematurity < PREMATURE)  # type: ignore[no-any-return]


@kernel
def widest_early_shape(templates: Record) -> int:
    """The cluster that most likely holds the wearer's PVCs; the dominant one if none is known."""
    widest = templates.dominant
    for k in range(CLUSTERS):
        cluster = templates.clusters[k]
        known = cluster.weight >= SEEN_AGAIN and cluster.prematurity < PREMATURE
        if known and cluster.breadth > templates.clusters[widest].breadth:
            widest = k
    return widest  # type: ignore[no-any-return]


@kernel
def _merit(cluster: Record) -> float:
    """The usual beat is common, on time and narrow."""
    common = cluster.weight**0.5 * min(cluster.weight / 10, 1.0)
    return common * min(cluster.prematurity, 1.0) ** 3 / (cluster.breadth**2 + TINY)  # type: ignore[no-any-return]


@kernel
def _ends_opening_tachycardia(templates: Record, cluster: Record) -> bool:
    """A stream that opens in VT takes it for the usual beat, until narrower and slower beats come."""
    usual = templates.clusters[templates.dominant]
    calmer = cluster.rr > SLOWER * usual.rr and cluster.breadth < usual.breadth
    return not templates.seen_calm and calmer and min(cluster.weight, templates.absent) > 2.5  # type: ignore[no-any-return]


@kernel
def _outlasts_usual(templates: Record, cluster: Record) -> bool:
    patience = PATIENCE_IF_FAST if cluster.rr < FAST_S else PATIENCE
    usual = templates.clusters[templates.dominant]
    may_be_escape = cluster.quarter_width > NARROW or cluster.rr > SLOWER * usual.rr
    if may_be_escape and cluster.breadth > WIDER * usual.breadth:
        patience = PATIENCE_IF_WIDER
    return templates.displaced >= patience and cluster.weight > 0.6 * patience  # type: ignore[no-any-return]


@kernel
def learn_beat(templates: Record, home: int, trust: float, in_run: bool, in_alarm: bool) -> bool:
    """Learn from the beat in hand, whose cluster is `home` or -1. Return whether the usual beat changed.

    `in_run` says that it is one of a run of early beats. A possible VT is treated as an alarm already.
    """
    is_usual, usual = home == templates.dominant, templates.clusters[templates.dominant]
    templates.absent = 0.0 if is_usual else templates.absent + trust
    suspect = templates.beat.rr < FAST_S and (in_run or looks_ventricular(templates, home))
    kept = templates.earned and (in_alarm or (suspect and (is_usual or templates.absent > KNOWN / 2)))
    if is_usual:
        templates.displaced = 0.0
        if kept:
            return False
    if home < 0:
        home = found_cluster(templates, trust)
        if home < 0:
            return False
    cluster = templates.clusters[home]
    if not kept or cluster.weight < KNOWN:  # a long VT must not come to look common, or on time
        blend_beat(cluster, templates.beat, trust)
    if not kept:
        for k in range(CLUSTERS):
            templates.clusters[k].weight *= 1 - FORGETTING * trust

    replaces = False
    if not is_usual:
        replaces = _ends_opening_tachycardia(templates, cluster)
        if not (templates.earned and (kept or suspect)):
            templates.displaced += trust
            replaces |= _merit(cluster) > LOYALTY * _merit(usual) or _outlasts_usual(templates, cluster)
    if replaces:
        usual.weight = min(usual.weight, cluster.weight)
        templates.dominant, templates.absent, templates.displaced = home, 0.0, 0.0
    if is_usual or replaces:
        templates.earned |= cluster.weight >= EARNED
        templates.seen_calm |= cluster.weight >= EARNED and cluster.rr > FAST_S
    return replaces
