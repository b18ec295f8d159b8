"""The first run's progress as one line that redraws itself, for a terminal."""

WIDTH = 20


def draw_compile_bar(percent: int) -> str:
    """Until it is full, the cursor goes back to the start, so that the next text takes the line over."""
    filled = WIDTH * percent // 100
    bar = "#" * filled + "-" * (WIDTH - filled)
    return f"beatwire: compiling [{bar}] {percent:3} %" + ("\n" if percent == 100 else "\r")
