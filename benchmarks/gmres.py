"""Counts GMRES iterations on the cooling problem, preconditioned by the interpolated inverse."""

import argparse
import time

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres
from timing import restart_with_best_blas

import certrom as cr

MOST_ITERATIONS = 1000


def iterations(matrix, load, preconditioner, rtol):
    """Without restarts; preconditioned on the right, so that the residual is the true one."""
    product = LinearOperator(matrix.shape, lambda v: matrix @ (preconditioner @ v), dtype=float)
    residuals = []
    _, failed = gmres(
        product,
        load,
        rtol=rtol,
        restart=MOST_ITERATIONS,
        maxiter=1,
        callback=residuals.append,
        callback_type="pr_norm",
    )
    if failed:
        raise RuntimeError(f"GMRES stopped short of rtol={rtol:g} after {len(residuals)} steps")
    return len(residuals)


def main():
    restart_with_best_blas()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--resolution", type=float, default=1.0, help="of the mesh; 1 is full size")
    parser.add_argument("--points", type=int, nargs="+", default=[1, 10, 30], help="interpolated")
    parser.add_argument("--samples", type=int, default=20, help="fresh points to solve at")
    parser.add_argument("--sketch", type=int, default=400, help="columns of the sketch")
    parser.add_argument("--rtol", type=float, default=1e-6, help="of the residual")
    arguments = parser.parse_args()

    problem = cr.examples.cooling(resolution=arguments.resolution)
    start = time.process_time()
    inverse = cr.interpolate_inverse(problem, points=max(arguments.points), sketch=arguments.sketch)
    print(f"{problem.size} unknowns; interpolation: {time.process_time() - start:.0f} s of CPU\n")
    print("| points | median iterations | worst | non-zero weights, mean | CPU s a system |")
    print("|---|---|---|---|---|")
    points, given = problem.sample(arguments.samples, rng=1), problem._definition
    systems = [(given.operator.at(point), given.rhs.at(point)[:, 0], point) for point in points]
    for count in arguments.points:
        part, start = inverse.first(count), time.process_time()
        counts = [iterations(A, b, part.at(point), arguments.rtol) for A, b, point in systems]
        seconds = (time.process_time() - start) / len(points)
        used = np.count_nonzero(part.weights(points), axis=1).mean()
        print(f"| {count} | {np.median(counts):g} | {max(counts)} | {used:.1f} | {seconds:.2f} |")


if __name__ == "__main__":
    main()
