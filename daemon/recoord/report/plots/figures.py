"""Holds the style that all plots share, and draws the HPHA's convergence (the paper's Fig. 8)."""

import io
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager

import matplotlib
from matplotlib.figure import Figure

from recoord.report.lettering import COLOURS

FONT_PT = 8.5
INK = "#1c2430"
_STYLE = {
    "svg.fonttype": "none", "svg.hashsalt": "recoord", "text.parse_math": False, "text.usetex": False,
    "font.size": FONT_PT, "text.color": INK,
}  # fmt: skip


def styled() -> AbstractContextManager[None]:
    """Return a context with the plots' style.

    In it text stays text, which the browser sets, and a dollar sign in a name begins no formula.
    """
    return matplotlib.rc_context(_STYLE)  # type: ignore[arg-type]


def svg_of(figure: Figure) -> str:
    text = io.StringIO()
    with warnings.catch_warnings(action="ignore"):  # The browser sets the text, so a glyph missing here is no loss.
        figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None, "Format": None, "Type": None})
    return text.getvalue()[text.getvalue().index("<svg") :]


def convergence_svg(trace: Sequence[tuple[float, float, float]], optimum_s: float | None) -> str:
    with styled():
        figure = Figure(figsize=(8.4, 3.6))
        axes = figure.add_axes((0.09, 0.13, 0.6, 0.84), xlabel="Generation", ylabel="Objective (s)")
        axes.grid(color="#e3e6ea", linewidth=0.6)
        generations, costs_s, _ = zip(*trace, strict=True)
        axes.step(generations, costs_s, "o-", where="post", color=COLOURS[0], markersize=3, label="HPHA's best")
        if optimum_s is not None:
            axes.axhline(optimum_s, color=COLOURS[1], linestyle="--", label="proven optimum")
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1.0), frameon=False)
        return svg_of(figure)
