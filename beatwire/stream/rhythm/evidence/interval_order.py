"""How much order the intervals between conducted beats have.

Breathing moves them in smooth waves. Early or blocked beats leave most of them alike, or repeat a pattern.
Atrial fibrillation does none of these.
"""

import numpy as np

from beatwire.stream.compiled.jit import Record, kernel

RECENT = 32  # intervals that a new one is compared with, and that each running mean spans
SHORT = 6  # intervals in the mean that tells a steady rhythm
CALM_STEP = 0.04  # from one interval to the next, as a share
STEADY = 0.8  # the share of calm steps beyond which a rhythm needs no second look
LEAD_IN = 3  # intervals before the first that can be described

# Each is a running mean. Sizes are differences between the intervals' logarithms, under a soft threshold.
ORDER_FEATURES = (
    "small_steps", "medium_steps", "large_steps", "steps_over_two", "steps_over_three", "steps_over_four",
    "nearest_lag", "restless_over_two", "restless_over_four", "matches", "pair_matches", "nearest_pair",
    "trend", "bends", "zigzag", "same_side", "early", "late", "spread", "interval",
)  # fmt: skip
ORDERS = len(ORDER_FEATURES)

INTERVAL_ORDER = np.dtype(
    [
        ("count", "i8"),  # since the rhythm was last steady
        ("usual", "f8"),  # the mean logarithm
        ("calm", "f8"),  # the share of calm steps among the last few
        ("logs", "f4", RECENT),  # the newest first
        ("means", "f4", ORDERS),
    ],
    align=True,
)


@kernel
def beyond(value: float, size: float) -> float:
    """A soft threshold: 0 for a value of nothing, one half at `size`."""
    return value * value / (value * value + size * size)


@kernel
def add_conducted_interval(order: Record, rr: float) -> bool:
    """Return whether the rhythm is steady. If so the means start afresh, so that AF is soon seen after it."""
    logs, new = order.logs, np.log(rr)
    moved = np.float32(new)
    for age in range(RECENT):
        logs[age], moved = moved, logs[age]
    order.count += 1
    order.usual += (new - order.usual) / min(order.count, 12)
    order.calm += (1 - beyond(new - logs[1], CALM_STEP) - order.calm) / SHORT
    if order.calm > STEADY:
        order.count = LEAD_IN
        return True
    if order.count <= LEAD_IN:
        return False

    known = min(order.count, RECENT) - 2
    matches = pairs = np.float32(0)
    nearest = np.float32(1)
    for age in range(known):
        apart = abs(logs[0] - logs[age + 1])
        pair_apart = max(apart, abs(logs[1] - logs[age + 2]))
        matches += np.float32(apart < 0.04)
        pairs += np.float32(pair_apart < 0.07)
        nearest = min(nearest, pair_apart)
    step, last_step, excess = new - logs[1], np.float64(logs[1] - logs[2]), new - order.usual
    over_two, over_three, bend = abs(new - logs[2]), abs(new - logs[3]), abs(step - last_step)
    restless, same_side = max(abs(step), abs(last_step)), excess * (logs[2] - order.usual)
    values = (
        beyond(step, CALM_STEP),
        beyond(step, 0.12),
        beyond(step, 0.35),
        beyond(over_two, 0.07),
        beyond(over_three, 0.07),
        beyond(new - logs[min(order.count - 1, 4)], 0.07),
        beyond(min(abs(step), min(over_two, over_three)), CALM_STEP),
        beyond(restless, CALM_STEP),
        beyond(max(restless, max(over_two, over_three)), CALM_STEP),
        matches / known,
        pairs / known,
        beyond(np.float64(nearest), 0.06),
        step * last_step / (abs(step * last_step) + 0.003),
        beyond(bend, 0.12),
        bend / (bend + over_two + 0.01),
        same_side / (abs(same_side) + 0.005),
        beyond(min(excess, 0.0), 0.2),
        beyond(max(excess, 0.0), 0.2),
        beyond(excess, 0.1),
        new,
    )
    share = 1 / min(order.count - LEAD_IN, RECENT)
    for at in range(ORDERS):
        order.means[at] += share * (values[at] - order.means[at])
    return False
