"""Pictures of a run, a comparison and a relaxation. They need the `plot` extra.

Each function draws on `ax`, or on a new figure, and returns the axes.
"""

import math
from typing import Any

import numpy as np

from qcqp.api.bound import Bound
from qcqp.api.comparison import UNIMPROVED, Comparison
from qcqp.api.result import Result
from qcqp.bounds.lifted.rank import RANK_TOLERANCE
from qcqp.runtime.arrays import UNIT_ROUNDOFF, Vector
from qcqp.runtime.display import printable
from qcqp.runtime.errors import QCQPError
from qcqp.runtime.progress import percent

__all__ = ["history", "samples", "spectrum"]

# These read on white and on black, and to the colour-blind.
_POINT, _BOUNDS, _MISS = "#2b83d6", ("#e6730a", "#0aa377", "#cc79a7"), "#909090"
# An axis is logarithmic when its values span this ratio.
_WIDE = 30
# Early values are cut off beyond this many typical distances from the last, or they would flatten the rest.
_FAR = 10
_LABEL_WIDTH = 40


def history(result: Result, ax: Any = None) -> Any:
    """The best objective and the certified bound over a `solve`. With no feasible point, the violation."""
    _require(result, Result, "history", "q.solve()")
    ax = _axes(ax)
    seconds = np.array([*(step.seconds for step in result.history), result.seconds])
    ax.set_xlabel("seconds")
    feasible = [step.seconds for step in result.history if step.feasible]
    if seconds[-1] > _WIDE * (feasible or seconds)[0] > 0:
        ax.set_xscale("log")
    if not feasible:
        violations = _steps(ax, seconds, [step.violation for step in result.history], "violation", _MISS)
        ax.set(title=f"{result.status}: no feasible point", ylabel="least violation so far")
        if _is_wide(violations):
            ax.set_yscale("log")
        else:
            ax.set_ylim(0, 1.1 * violations.max(initial=0) or 1)
        return ax
    values = [step.objective if step.feasible else math.nan for step in result.history]
    objectives = _steps(ax, seconds, values, f"objective {result.objective:.6g}", _POINT)
    values = [step.bound for step in result.history]
    bounds = _steps(ax, seconds, values, f"bound {result.bound:.6g}", _BOUNDS[0], "--")
    _set_view(ax, np.concatenate([objectives, bounds]), result)
    verdict = f"gap {percent(result.gap)}" if math.isfinite(result.gap) else "no finite bound"
    ax.set(title=f"{result.status}: {verdict}", ylabel="objective")
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.15 * (high - low))  # room for the legend
    ax.legend(loc="upper right", ncols=2, fontsize="small")
    return ax


def samples(comparison: Comparison, ax: Any = None) -> Any:
    """The objective of each sample, a line for each pair of methods, against the certified bounds."""
    _require(comparison, Comparison, "samples", "q.compare()")
    cells = comparison.cells
    names = [c.suggest if c.improve == UNIMPROVED else f"{c.suggest} → {c.improve}" for c in cells]
    labels = [f"{_label(name)} ({c.feasible.sum()}/{c.samples})" for name, c in zip(names, cells)]
    ax = _axes(ax, size=(7 + 0.075 * max(map(len, labels)), 1.8 + 0.28 * len(cells)))
    objectives = np.concatenate([cell.objectives for cell in cells])
    feasible = np.concatenate([cell.feasible for cell in cells])
    # Each line's points are fanned out, so that equal values can be counted.
    fans = [k + np.linspace(-0.3, 0.3, cell.samples + 2)[1:-1] for k, cell in enumerate(cells)]
    heights, missed = np.concatenate(fans), ~feasible & np.isfinite(objectives)
    bounds = [row for row in comparison.bounds if row.certified and math.isfinite(row.value or 0)]
    in_view = np.r_[objectives[feasible if feasible.any() else missed], [row.value for row in bounds]]
    if _is_wide(in_view):
        ax.set_xscale("log")
    for k, row in enumerate(bounds):
        label = _label(f"{row.method} bound {row.value:.6g}")
        ax.axvline(row.value, color=_BOUNDS[k % len(_BOUNDS)], linestyle=("--", "-.")[k % 2], label=label)
    if best := comparison.best:
        ax.axvline(best.best, color=_POINT, linewidth=0.8, label=f"best {best.best:.6g}")
        ax.scatter(objectives[feasible], heights[feasible], s=16, color=_POINT, alpha=0.6, label="feasible")
        ax.set_xlim(ax.get_xlim())  # infeasible points can be anywhere, and must not squeeze the others
    if missed.any():
        _scatter_infeasible(ax, objectives[missed], heights[missed], is_view_fixed=best is not None)
    for k in range(len(comparison.improve), len(cells), len(comparison.improve)):
        ax.axhline(k - 0.5, color=_MISS, linewidth=0.5)
    ax.set_yticks(range(len(cells)), labels)
    ax.set(ylim=(len(cells) - 0.5, -0.5), ylabel="methods (feasible/samples)")
    ax.set_xlabel(f"objective ({'higher' if comparison.maximize else 'lower'} is better)")
    ax.set_title("Samples against the bounds" if best else "No sample is feasible")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return ax


def spectrum(bound: Bound, ax: Any = None, *, variable: Any = None) -> Any:
    """The eigenvalues of the lifted matrix, or of one variable's block. If tight, just one is large."""
    _require(bound, Bound, "spectrum", "q.bound()")
    factor = bound._hermitian_factor() if variable is None else bound._factor(variable)
    ax = _axes(ax)
    rank = f", rank {bound.rank}" if variable is None and bound.rank is not None else ""
    early = ", stopped early" if bound.status == "stopped" else ""
    ax.set_title(f"Lifted matrix of {bound.method}{rank}{early}")
    if bound.status in ("infeasible", "unbounded"):
        return _say(ax, f"The relaxation is {bound.status}, so it has no matrix.")
    # From the factor, since the matrix of a large low-rank solution would not fit in memory.
    values = np.linalg.svd(factor, compute_uv=False) ** 2
    values = values[values > UNIT_ROUNDOFF * values.max(initial=0)]
    if not len(values):
        return _say(ax, "The matrix is zero.")
    index, floor = np.arange(1, len(values) + 1), RANK_TOLERANCE * values[0]
    large, bottom = values > floor, min(floor, values[-1]) / 10
    ax.vlines(index[large], bottom, values[large], color=_POINT, linewidth=0.8)
    ax.plot(index[large], values[large], "o", color=_POINT, markersize=5, label=f"{large.sum()} large")
    if not large.all():
        ax.plot(index[~large], values[~large], ".", color=_MISS, label=f"{(~large).sum()} negligible")
    ax.axhline(floor, color=_BOUNDS[0], linestyle="--", label=f"{RANK_TOLERANCE:g} of the largest")
    zeros = len(factor) - len(values)
    ax.set(yscale="log", ylabel="eigenvalue", ylim=(bottom, 5 * values[0]))
    ax.set_xlabel(
        "index" + (f" (the other {zeros:,} are zero)" if zeros > 1 else " (one more is zero)" * zeros)
    )
    ax.set_xlim(0.5 - 0.02 * len(values), 1.02 * max(len(values), min(len(factor), 5)) + 0.5)
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    ax.legend()
    return ax


def __dir__() -> list[str]:
    return list(__all__)


def _require(given: object, kind: type, function: str, call: str) -> None:
    if not isinstance(given, kind):
        raise QCQPError(f"plot.{function} takes what {call} returns; got {type(given).__name__}.")


def _axes(ax: Any, size: tuple[float, float] = (6.4, 4)) -> Any:
    try:
        from matplotlib.axes import Axes
    except ImportError:
        raise QCQPError('Plots need matplotlib: pip install matplotlib, or the extra "plot".') from None
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise QCQPError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
    return ax


def _steps(ax: Any, seconds: Vector, values: list[float], label: str, color: str, style: str = "-") -> Vector:
    """Draw values that each hold until the next, with a dot at each change. Return the finite changes."""
    held = np.array([*values, values[-1]])
    seconds, held = seconds[np.isfinite(held)], held[np.isfinite(held)]
    changes = np.flatnonzero(np.diff(held, prepend=np.nan) != 0)
    if len(held):
        dots = {"marker": "o", "markersize": 4, "markevery": changes.tolist()}
        ax.step(seconds, held, where="post", color=color, linestyle=style, label=label, **dots)
    return held[changes]


def _set_view(ax: Any, values: Vector, result: Result) -> None:
    distances = np.abs(values - result.objective)
    distances = distances[distances > 1e-4 * abs(result.objective)]  # polishing steps are not typical
    if len(distances):
        gap = abs(result.objective - result.bound) if math.isfinite(result.bound) else 0.0
        reach = _FAR * max(gap, float(np.median(distances)))
        low, high = np.clip([values.min(), values.max()], result.objective - reach, result.objective + reach)
        ax.set_ylim(low - 0.06 * (high - low), high + 0.06 * (high - low))
    elif result.objective:
        ax.set_ylim(sorted([0.99 * result.objective, 1.01 * result.objective]))
    ax.ticklabel_format(axis="y", useOffset=False)


def _scatter_infeasible(ax: Any, values: Vector, heights: Vector, is_view_fixed: bool) -> None:
    """Crosses, and an arrowhead at the edge for each point beyond it."""
    left, right = ax.get_xlim() if is_view_fixed else (-np.inf, np.inf)
    places = {"x": (left <= values) & (values <= right), "<": values < left, ">": values > right}
    for marker, chosen in places.items():
        if chosen.any():
            label = "infeasible" if marker == "x" else "infeasible, off scale"
            at = np.clip(values[chosen], left, right), heights[chosen]
            ax.scatter(*at, s=16, color=_MISS, marker=marker, linewidths=0.8, label=label, clip_on=False)


def _is_wide(values: Vector) -> bool:
    return bool(len(values) and values.max() > _WIDE * values.min() > 0)


def _label(text: str) -> str:
    """Matplotlib would read a name between dollar signs as a formula, and may fail on it."""
    return printable(text, _LABEL_WIDTH).replace("$", r"\$")


def _say(ax: Any, sentence: str) -> Any:
    ax.text(0.5, 0.5, sentence, ha="center", va="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
    return ax
