"""Draws a path. matplotlib is slow to import, and only whoever draws pays for that."""

from recoord.report.plots.paths import Path


def draw_path(path: Path) -> str:
    """Return the time-current plot of a path, as SVG."""
    from recoord.report.plots.time_current import time_current_svg

    return time_current_svg(path)
