"""From the forest's odds to a label."""

import numpy as np
from numpy.typing import NDArray

from beatwire.stream.beats.features import TOO_NOISY
from beatwire.stream.beats.waves import NARROW
from beatwire.stream.compiled.jit import Record, kernel
from beatwire.stream.records import RATE, N, Q, S, V

FAVOUR = (1.0, 1.3, 1.15, 1.5, 0.5)  # by label; from cross-validation
NEAR_USUAL = 0.4  # the difference from the usual QRS, over its size
DISPLACED = 4  # beats since the last usual one
ABERRANT_S = 0.435  # from about 140 a minute, the rate alone can change a QRS
NARROW_BREADTH = 0.031 * RATE
WIDE_PVCS, FAR_NARROWER = 0.15, -0.14  # one breadth against another, as (a - b) / (a + b)
UNHURRIED_S = 0.6  # too slow for VT
ON_TIME, AFTER_PAUSE = 0.9, 1.1  # of the sinus interval; a PVC is followed by a pause, but a run goes on
ON_SCHEDULE = 0.08  # two intervals against one of the sinus node
SAME_AXIS, SAME_QRS = 0.8, 0.95  # the likeness to the usual QRS
DOUBT = 0.55
IN_STEP = 0.88  # an interval over the one before
PAUSE, BLOCKED_PAUSE = 1.2, 1.5  # the next interval over this one
SAME_P_WAVE, LONGER_PR = 0.88, 0.03 * RATE
SURE = 0.9
LOST_LIKENESS = 0.7


@kernel
def _ends_conducted_group(x: Record, previous: int) -> bool:
    """The last beat before a blocked P wave only seems early, against a mean that the pauses lengthen."""
    in_step = previous == N and x.rr_over_previous > IN_STEP and x.next_rr_over_rr > BLOCKED_PAUSE
    late_sinus_p = x.shifted_p_match > SAME_P_WAVE and x.p_shift >= LONGER_PR and x.next_rr_over_rr > PAUSE
    return in_step or late_sinus_p  # type: ignore[no-any-return]


@kernel
def _follows_interpolated_pvc(x: Record, previous: int) -> bool:
    """The PVC fell between two sinus beats, so the second only seems early."""
    both = x.rr_over_sinus * (1 + 1 / x.rr_over_previous)
    return previous == V and abs(both - 1) < ON_SCHEDULE and x.qrs_likeness > SAME_QRS  # type: ignore[no-any-return]


@kernel
def _allow_for_conduction(odds: NDArray[np.float64], x: Record, previous: int) -> None:
    """A fast rate or a new posture changes a conducted QRS, but leaves it narrow.

    Narrowness speaks against V only in a lead that is known to show this wearer's PVCs as wide.
    """
    if x.pvc_breadth_ratio < WIDE_PVCS or (x.quarter_width > NARROW and x.breadth > NARROW_BREADTH):
        return
    on_time = x.rr_over_sinus > (AFTER_PAUSE if previous == V else ON_TIME)
    if x.run_length >= 2 and x.rr < ABERRANT_S and x.breadth_over_pvcs < FAR_NARROWER:
        odds[S], odds[V] = odds[S] + odds[V], 0.0
    elif x.rr > UNHURRIED_S and on_time and x.qrs_likeness > SAME_AXIS:
        odds[N], odds[V] = odds[N] + odds[V], 0.0


@kernel
def choose_label(
    odds: NDArray[np.float64], x: Record, fibrillating: bool, previous: int
) -> tuple[int, float]:
    """Return the label and the confidence in it. `x` holds the beat's features, `previous` the last label."""
    _allow_for_conduction(odds, x, previous)  # in place: the rhythm stage counts a run by its odds too
    # Fibrillating atria give the ventricles no schedule for a beat to be early on.
    label, confidence = N, odds[N] + (odds[S] if fibrillating else 0.0)
    for other in range(V if fibrillating else S, Q + 1):
        if odds[other] * FAVOUR[other] > confidence * FAVOUR[label]:
            label, confidence = other, odds[other]
    if label == S and (_ends_conducted_group(x, previous) or _follows_interpolated_pvc(x, previous)):
        label, confidence = N, odds[N]
    # In doubt, a QRS that is far from the usual one, or has displaced it, takes the graver label.
    displaced = x.usual_absent >= DISPLACED and x.cluster_qrs_residual > NEAR_USUAL
    if label == S and odds[V] > DOUBT * odds[S] and (displaced or x.qrs_residual > 1):
        label, confidence = V, odds[V]
    # A wide shape that is common, on time and unhurried is a pacemaker's or a blocked bundle's.
    habitual = x.cluster_share > 0.2 and x.cluster_prematurity > 0.93 and x.rr_over_mean > 0.9
    if label == V and habitual and x.rr > UNHURRIED_S:
        label = Q
    # A sustained tachycardia with a narrow QRS comes from above the ventricles.
    # Only a fast one can have a new shape.
    narrow = x.quarter_width < NARROW and x.cluster_breadth_ratio < 0.07
    narrow &= x.cluster_qrs_residual < NEAR_USUAL or x.rr < ABERRANT_S
    if label == V and narrow and x.run_length >= 16 and not fibrillating:
        label, confidence = S, odds[S]
    if x.noise > TOO_NOISY and (
        label == Q or x.usual_likeness < LOST_LIKENESS or (label != N and confidence < SURE)
    ):
        label, confidence = Q, 1 - x.noise
    return label, min(confidence, 1.0) * x.certainty
