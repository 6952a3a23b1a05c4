"""Time-current curves (the paper's Fig. 7) and the HPHA's convergence (its Fig. 8), as SVG."""

import io
import math
import warnings
from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from recoord.protection.problem import pair_of
from recoord.protection.timing import Characteristic, characteristic, margin_in_zone
from recoord.report.paths import Path
from recoord.report.rows import is_drawable, margin_row

_COLOURS = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#b58900",
    "#56b4e9",
    "#555555",
    "#882255",
    "#44aa99",
    "#332288",
)
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "recoord", "text.parse_math": False, "font.size": 9.0}
_SHORTEST_S, _LONGEST_S = 0.002, 100.0


def time_current_svg(path: Path) -> str:
    """Currents are referred to the last relay, so that curves across a transformer line up."""
    relays, rules = path.feeder.relays, path.feeder.rules
    scale = [1.0]
    for relay in reversed(relays[1:]):
        span = relay.backup_spans[0]
        scale.insert(0, scale[0] * span.max_a / span.backup_max_a)
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure, axes = _figure(
            ("Current (A)" if path.measures == "phase" else "Earth current (A)")
            + (f", referred to {relays[-1].id}" if abs(scale[0] - 1) > 0.01 else ""),
            "Time (s)",
        )
        top_a = 1.3 * max(relay.fault_max_a * k for relay, k in zip(relays, scale, strict=True))
        lows_a, lows_s = [min(relay.fault_min_a * k for relay, k in zip(relays, scale, strict=True))], [0.1]
        for relay, k, held, new, colour in zip(relays, scale, path.settings, path.proposed, _COLOURS, strict=False):
            for setting, dashes, word in ((held, "-", ""), (new, "--", " proposed")):
                if setting is not None or (relay.fuse is not None and not word):
                    curve = characteristic(relay, setting)
                    label = f" {relay.id[:24]}{word}: {setting or relay.kind}".replace("; high_set", "\n   high-set")
                    _curve(axes, curve, k, curve.start_a * 1.002, top_a / k, colour, dashes, 1.0, label)
                    _curve(axes, curve, k, relay.fault_min_a, relay.fault_max_a, colour, dashes, 1.0 if word else 3.2)
                    lows_a.append(curve.start_a * k)
                    lows_s.append(curve.time_s(top_a / k))
            if relay.fuse is not None:
                melt = characteristic(relay, None, as_backup=True)
                _curve(axes, melt, k, melt.start_a * 1.002, top_a / k, colour, ":", 1.0)
        settings = {relay.id: held for relay, held in zip(relays, path.settings, strict=True) if held is not None}
        marks = []
        for backup, primary, k in zip(relays, relays[1:], scale[1:], strict=False):
            if is_drawable(primary, settings) and is_drawable(backup, settings):
                pair = pair_of(rules, primary, backup, primary.backup_spans)
                row = margin_row(rules, pair, settings)
                if row.lowest is not None and row.lowest.margin_s == -math.inf:
                    both = (settings.get(primary.id), settings.get(backup.id))
                    row = row._replace(lowest=margin_in_zone(rules, pair, *both))
                if row.lowest is not None and math.isfinite(row.lowest.margin_s):
                    from_s = characteristic(primary, settings.get(primary.id)).time_s(row.lowest.current_a)
                    marks.append(
                        (
                            row.lowest.margin_s - pair.cti_s,
                            row.lowest.margin_s,
                            row.lowest.current_a * k,
                            from_s,
                            row.holds,
                        )
                    )
        if marks:
            _, margin_s, at_a, from_s, holds = min(marks)
            label = f" tightest margin: {margin_s:.3f} s at {at_a:.0f} A"
            axes.plot([at_a, at_a], [from_s, from_s + margin_s], "k_-" if holds else "r_-", markersize=9, label=label)
        axes.set(xscale="log", yscale="log", xlim=(0.8 * min(lows_a), top_a))
        axes.set_ylim(max(_SHORTEST_S, 0.6 * min(lows_s)), _LONGEST_S)
        for axis, steps in ((axes.xaxis, (1.0, 2.0, 5.0)), (axes.yaxis, (1.0, 3.0))):
            axis.set_major_locator(LogLocator(subs=steps))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_locator(NullLocator())
        return _svg(figure, axes)


def convergence_svg(trace: Sequence[tuple[float, float, float]], optimum_s: float | None) -> str:
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure, axes = _figure("Generation", "Objective (s)")
        generations, costs_s, _ = zip(*trace, strict=True)
        axes.step(generations, costs_s, "o-", where="post", color=_COLOURS[0], markersize=3, label="HPHA's best")
        if optimum_s is not None:
            axes.axhline(optimum_s, color=_COLOURS[1], linestyle="--", label="proven optimum")
        return _svg(figure, axes)


def _figure(x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(8.6, 4.0))
    axes = figure.add_axes((0.08, 0.12, 0.58, 0.85), xlabel=x_label, ylabel=y_label)
    axes.grid(color="#e3e6ea", linewidth=0.6)
    return figure, axes


def _curve(
    axes: Axes, curve: Characteristic, scale: float, low_a: float, high_a: float, colour: str, dashes: str,
    width: float, label: str | None = None,
) -> None:  # fmt: skip
    if low_a <= high_a:
        currents_a = low_a * (high_a / low_a) ** (np.linspace(0, 1, 80) ** 2)
        if low_a <= curve.stage_a < high_a:  # The step is drawn upright.
            currents_a = np.sort(np.append(currents_a, [curve.stage_a, curve.stage_a * (1 + 1e-9)]))
        times_s = [curve.time_s(current_a) for current_a in currents_a]
        axes.plot(currents_a * scale, times_s, color=colour, linestyle=dashes, linewidth=width, label=label)


def _svg(figure: Figure, axes: Axes) -> str:
    text = io.StringIO()
    with warnings.catch_warnings(
        action="ignore"
    ):  # The browser sets the text, so a glyph that is missing here is no loss.
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1.0), frameon=False, fontsize=8)
        figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None, "Format": None, "Type": None})
    return text.getvalue()[text.getvalue().index("<svg") :]
