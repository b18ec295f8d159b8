"""Draws a signal in braille characters, each two dots wide and four high."""

import numpy as np
from numpy.typing import NDArray

DOT_BITS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])
BLANK = 0x2800


def draw_trace(
    samples: NDArray[np.float32], edges: NDArray[np.int64], rows: int, least_span: float = 0
) -> list[str]:
    """Dot column i spans `samples[edges[i]]` to `samples[edges[i + 1]]`, so no spike is missed."""
    columns = (len(edges) - 1) // 2
    signal = samples[: edges[-1] + 1].astype(np.float64)
    if np.isnan(signal).all():
        return [" " * columns] * rows
    low, high = np.nanmin(signal), np.nanmax(signal)
    span = max(high - low, least_span) or 1.0
    depth = np.round((4 * rows - 1) * (0.5 + ((low + high) / 2 - signal) / span))
    highest = np.fmin(np.fmin.reduceat(depth, edges[:-1]), depth[edges[1:]])
    lowest = np.fmax(np.fmax.reduceat(depth, edges[:-1]), depth[edges[1:]])
    dot_rows = np.arange(4 * rows)[:, None]
    dots = ((dot_rows >= highest) & (dot_rows <= lowest)).reshape(rows, 4, columns, 2)
    cells = (dots * DOT_BITS[:, None, :]).sum(axis=(1, 3))
    return ["".join(chr(BLANK + cell) if cell else " " for cell in row) for row in cells.tolist()]
