"""The README's table, from the results of the other benchmarks."""

import online
from local import over_pymor
from pages import figure, table


def span(values):
    values = sorted(values)
    return f"{values[0]:.2g} to {values[-1]:.2g}"


def headline(raw):
    timed, sets = raw["online"], online.thermal_sets(raw["online"])
    cells = [row for row in raw["local"] if row["over pymor"]]
    builds = raw["offline"].values()
    rows = {
        "A point with its bounds, on three public thermal models at rtol 1e-4": (
            f"{span(timed['models'][name]['batch'] for name in sets)} µs, "
            f"{figure(online.mean_over_pymor(timed))} times faster than pyMOR"
        ),
        "The same with [local models](docs/local-models.md)": (
            f"{span(row['local'] for row in cells)} µs, "
            f"{figure(over_pymor(cells))} times faster than pyMOR"
        ),
        "Against the same formulas in batched NumPy, sizes 8 to 100": (
            f"{span(online.gains(timed, 'numpy', largest=100))} times faster"
        ),
        "Against the same formulas in native Eigen, sizes 8 to 100": (
            f"{span(online.gains(timed, 'eigen', largest=100))} times faster"
        ),
        "Building a model to the same certified tolerance": (
            f"at least {min(row['peer seconds'] / row['seconds'] for row in builds):.2g} times "
            "faster than pyMOR"
        ),
    }
    return table([f"On one core ({timed['machine']['kernels']})", ""], rows.items())
