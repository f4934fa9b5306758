"""What people use today, on one core, for the cases of `yardstick`.

    python -m benchmarks.peers CASE cg|sparse
    python -m benchmarks.peers bounded lbfgsb OPTIMUM

cg      conjugate gradients on the control, with forward and adjoint time stepping on one LU
sparse  SciPy's sparse direct solve of the whole optimality system
lbfgsb  SciPy's L-BFGS-B with the same time stepping; it stops on coming within 1e-7 of OPTIMUM
"""

import sys
import time
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from .yardstick import Array, Case, factor, pcg, report

# The objective's error is quadratic in the control's, so this is ample for 1e-7 in the objective.
CG_TOLERANCE = 1e-5


class Stepping:
    """From the controls to the state's means over the steps, and the transpose of that map."""

    def __init__(self, case: Case) -> None:
        self.tau, self.lu = case.tau, factor(sp.eye(case.L.shape[0]) + case.tau / 2 * case.L)

    def forward(self, control: Array) -> Array:
        """The midpoint rule: one solve a step, and no product with the stiffness."""
        means, state = np.empty(control.shape), np.zeros(control.shape[1])
        for n, row in enumerate(control):
            means[n] = self.lu.solve(state + self.tau / 2 * row)
            state = 2 * means[n] - state
        return means

    def adjoint(self, misfit: Array) -> Array:
        return self.forward(misfit[::-1])[::-1]


def control_cg(case: Case) -> tuple[Array, Array, int]:
    steps = Stepping(case)
    control, iterations = pcg(
        lambda u: case.gamma * u + case.mask * steps.adjoint(steps.forward(u)),
        np.copy,
        case.mask * steps.adjoint(case.target),
        CG_TOLERANCE,
    )
    return steps.forward(control), control, iterations


def sparse_direct(case: Case) -> tuple[Array, Array, int]:
    """With the stepper's blocks on the diagonal, a symmetric ordering serves, and fills least."""
    time_eye, shift, eye = sp.eye(case.steps), sp.eye(case.steps, k=-1), sp.eye(case.L.shape[0])
    mean = (time_eye + shift) / 2
    stepper = sp.kron(time_eye - shift, eye) + case.tau * sp.kron(mean, case.L)
    coupling = case.tau * sp.kron(mean, eye)
    system = sp.bmat([[stepper, -coupling.T / case.gamma], [coupling, stepper.T]])
    right_side = np.r_[np.zeros(case.target.size), case.tau * case.target.ravel()]
    state, adjoint = factor(system).solve(right_side).reshape(2, case.steps, -1)
    return mean @ state, mean.T @ adjoint / case.gamma, 0


def within_bounds(
    function: Callable[[Array], tuple[float, Array]], lower: Array, upper: Array, optimum: float
) -> Any:
    """L-BFGS-B from zero, until the function's value is within 1e-7 of the optimum."""
    from scipy.optimize import Bounds, minimize

    def stop_when_close(intermediate_result: Any) -> None:
        if intermediate_result.fun <= optimum * (1 + 1e-7):
            raise StopIteration

    return minimize(
        function,
        np.zeros(len(lower)),
        method="L-BFGS-B",
        jac=True,
        bounds=Bounds(lower, upper),
        callback=stop_when_close,
        options={"ftol": 0, "gtol": 0},
    )


def lbfgsb(case: Case, optimum: float) -> tuple[Array, Array, int]:
    path = Path(__file__).with_name("cases") / f"{case.name}.toml"
    limits, steps = tomllib.loads(path.read_text())["control"], Stepping(case)
    scale = (
        case.tau / case.cells**2 * case.gamma
    )  # makes the Hessian the identity plus a compact part

    def value_and_gradient(flat: Array) -> tuple[float, Array]:
        control = flat.reshape(case.target.shape)
        state = steps.forward(control)
        gradient = control + steps.adjoint(state - case.target) / case.gamma
        return case.objective(state, control) / scale, gradient.ravel()

    lower, upper = (np.full(case.target.size, float(limits[side])) for side in ("lower", "upper"))
    result = within_bounds(value_and_gradient, lower, upper, optimum / scale)
    control = result.x.reshape(case.target.shape)
    return steps.forward(control), control, result.nit


def main(name: str, solver: str, optimum: str = "0") -> None:
    start, case = time.perf_counter(), Case(name)
    solvers = {
        "cg": control_cg,
        "sparse": sparse_direct,
        "lbfgsb": lambda c: lbfgsb(c, float(optimum)),
    }
    report(case, *solvers[solver](case), start)


if __name__ == "__main__":
    main(*sys.argv[1:])
