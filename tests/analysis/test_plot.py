import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import certrom as cr
from certrom import plot


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("draw", [plot.error_densities, plot.effectivities])
def test_densities_integrate_to_one_over_the_decades(draw):
    spread = np.r_[np.geomspace(1e-6, 1e-2, 500), 0, np.nan, np.inf]
    figure = draw({"spread": spread, "constant": [3.0, np.nextafter(3, 4)]})
    (ax,) = figure.axes
    assert (legend(ax), ax.get_xscale()) == (["spread", "constant"], "log")
    density, edges, _ = ax.patches[0].get_data()
    assert_allclose(edges[[0, -1]], [1e-6, 1e-2])
    assert_allclose(density, 0.25, rtol=0.05)
    assert figure.canvas.manager is None  # pyplot does not know it
    figure.savefig(io.BytesIO(), format="svg")


def test_curves_go_on_the_given_axes_without_what_logarithms_cannot_show():
    figure = Figure()
    left, right = figure.subfigures(1, 2)[0].subplots(1, 2)
    data = {"a": ([0, 1, 2, 3], [1, 0.1, np.inf, 0.01])}
    assert plot.offline_convergence(data, ax=left) is figure
    assert plot.online_convergence(data, ax=right) is figure
    assert_array_equal(left.lines[0].get_xydata(), [[0, 1], [1, 0.1], [3, 0.01]])
    assert_array_equal(right.lines[0].get_xydata(), [[1, 0.1], [3, 0.01]])


def test_intervals_surround_the_mean_of_each_step():
    data = {"a": {5: [2, 3, 4, 31], 1: [1, 10, 11, 14]}}
    (ax,) = plot.effectivity_intervals(data, share=0.75).axes
    assert_array_equal(ax.lines[0].get_xydata(), [[1, 9], [5, 10]])
    corners = set(map(tuple, ax.collections[0].get_paths()[0].vertices))
    assert corners == {(1, 10), (1, 14), (5, 2), (5, 4)}


@pytest.mark.parametrize(
    ("draw", "data", "message"),
    [
        (plot.error_densities, [1.0], "For one series"),
        (plot.error_densities, {}, "empty"),
        (plot.error_densities, {"a": [1], "b": [0, 0]}, r"data\['b'\] is all zero"),
        (plot.effectivities, {"a": [np.nan]}, "no finite value"),
        (plot.offline_convergence, {"a": [1, 2, 3]}, "pair of arrays"),
        (plot.online_convergence, {"a": ([0], [1])}, "no positive"),
        (plot.effectivity_intervals, {"a": [1, 2]}, "step numbers"),
    ],
)
def test_bad_data_is_named_and_draws_nothing(draw, data, message):
    ax = Figure().add_subplot()
    with pytest.raises(cr.CertromError, match=message):
        draw(data, ax=ax)
    assert not ax.has_data()
