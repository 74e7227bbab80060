"""Draws the results."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

import certrom as cr

from . import gain, measures


def draw_all(bridge, gains, cooling, folder):
    figures = {
        "bridge_fixed": _bridge_fixed(bridge),
        "bridge_gain": _bridge_gain(gains),
        "bridge_greedy": _greedy(bridge.greedy, "largest error bound"),
        "cooling_fixed": _cooling_fixed(cooling),
        "cooling_greedy": _greedy(cooling.greedy, "largest surrogate"),
        "cooling_preconditioned": _cooling_preconditioned(cooling),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        # A palette makes the file several times smaller.
        image.quantize(128, Image.Quantize.FASTOCTREE).save(folder / f"{name}.png", optimize=True)


def _grid(rows, **sharing):
    figure = Figure(figsize=(10, 3.4 * rows), dpi=96, layout="constrained")
    axes = figure.subplots(rows, 2, **sharing)
    for ax in axes.flat:
        ax.tick_params(labelbottom=True)
    return figure, axes


def _bridge_fixed(results):
    figure, axes = _grid(2, sharex="col")
    for (direction, comparison), (left, right) in zip(results.fixed.items(), axes, strict=True):
        samples = comparison.samples
        cr.plot.error_densities({name: each.errors for name, each in samples.items()}, ax=left)
        cr.plot.effectivities(
            {name: each.effectivities for name, each in samples.items()}, ax=right
        )
        left.set_title(f"{direction} outputs")
        right.set_title(f"{direction} outputs")
    return figure


def _bridge_gain(gains):
    figure, axes = _grid(1, sharey=True)
    places = np.arange(len(gain.CASES))
    for contrast, ax in zip(gain.CONTRASTS, axes, strict=True):
        for shift, dual in zip((-0.08, 0.08), gain.DUAL_SNAPSHOTS, strict=True):
            draws = np.array([gains[contrast, dual, case]["gains"] for case in gain.CASES])
            x = np.repeat(places + shift, draws.shape[1])
            ax.plot(x, draws.ravel(), "o", alpha=0.6, label=f"{dual} dual snapshots")
        ax.plot([0, 1], [2, 10], "k_", markersize=40, label="published")
        ax.set_xticks(places, [f"load on the {load},\n{way} outputs" for load, way in gain.CASES])
        ax.set(yscale="log", xlim=(-0.5, 2.5), title=f"moduli in [{1 / contrast:g}, {contrast}]")
        ax.set_yticks([1, 2, 5, 10], ["1", "2", "5", "10"])
        ax.grid(alpha=0.25, axis="y")
    axes[0].set_ylabel("primal-dual error / saddle-point error")
    axes[0].legend(loc="upper left", markerscale=0.6)
    return figure


def _greedy(runs, ylabel):
    figure, axes = _grid(2, sharey=True)
    for enrichment, (left, right) in zip(("partial", "full"), axes, strict=True):
        curves = {", ".join(key[:2]): run.curve for key, run in runs.items() if enrichment in key}
        _draw_curves(curves, left, right, f"{enrichment} dual enrichment", ylabel)
    axes[0, 1].sharex(axes[1, 1])
    axes[1, 1].autoscale()
    return figure


def _draw_curves(curves, left, right, title, ylabel):
    cr.plot.offline_convergence(curves, ax=left)
    cr.plot.online_convergence(curves, ax=right)
    for ax in (left, right):
        _style_pairs(ax)
        ax.set(title=title, ylabel=ylabel)


def _style_pairs(ax):
    """Four curves: one colour for each method, and the second of each dashed."""
    for index, line in enumerate(ax.lines):
        line.set(color=f"C{2 + index // 2}", linestyle="--" if index % 2 else "-", marker="")
    ax.legend(fontsize="small")


def _cooling_fixed(results):
    figure, axes = _grid(2, sharex="col")
    for method, (left, right) in zip(measures.PAIR, axes, strict=True):
        samples = {
            f"m = {m}": s for (name, m), s in results.fixed.samples.items() if name == method
        }
        cr.plot.error_densities({m: each.errors for m, each in samples.items()}, ax=left)
        cr.plot.effectivities({m: each.effectivities for m, each in samples.items()}, ax=right)
        left.set_title(method)
        right.set(title=method, xlabel="effectivity (surrogate / error)")
    return figure


def _cooling_preconditioned(results):
    figure, (left, right) = _grid(1)
    curves = {
        method + ", preconditioned" * is_preconditioned: run.curve
        for (method, is_preconditioned), run in results.growing.items()
    }
    cr.plot.offline_convergence(curves, ax=left)
    _style_pairs(left)
    left.set_ylabel("largest surrogate")
    steps = {step: each.effectivities for step, each in results.inspected.samples.items()}
    cr.plot.effectivity_intervals({"saddle-point, preconditioned": steps}, ax=right)
    return figure
