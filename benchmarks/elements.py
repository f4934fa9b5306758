"""The finite element cases, and their rival: control CG on one factorisation, in plain SciPy.

python -m benchmarks.elements FOLDER

A case is a cube of tetrahedra from scikit-fem, with a consistent mass and a held surface.
"""

import json
import sys
from pathlib import Path

import numpy as np
from scipy.sparse import load_npz, save_npz

from .peers import CG_TOLERANCE
from .yardstick import Array, factor, pcg

CELLS = {"P1 30,000": 32, "P1 100,000": 48, "P2 25,000": 15, "P2 100,000": 24}  # along an edge
STEPS, GAMMA = 32, 1e-3
PROBLEM = f"""
[time]
horizon = 1
steps = {STEPS}
[matrices]
stiffness = {{ file = "stiffness.npz" }}
mass = {{ file = "mass.npz" }}
coordinates = {{ file = "nodes.npy" }}
fixed = "x*(1 - x) * y*(1 - y) * z*(1 - z) < 1e-12"
[objective]
gamma = {GAMMA}
target = "x + y + z < 2.99*t"
"""


def problem_file(title: str, folder: Path, cells: int | None = None) -> Path:
    import skfem
    from skfem.models.poisson import laplace, mass

    mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, (cells or CELLS[title]) + 1)] * 3)
    element = skfem.ElementTetP1() if title.startswith("P1") else skfem.ElementTetP2()
    basis = skfem.Basis(mesh, element)
    save_npz(folder / "stiffness.npz", laplace.assemble(basis), compressed=False)
    save_npz(folder / "mass.npz", mass.assemble(basis), compressed=False)
    np.save(folder / "nodes.npy", basis.doflocs.T)
    (folder / "problem.toml").write_text(PROBLEM)
    return folder / "problem.toml"


def control_cg(folder: Path) -> dict[str, float]:
    """In M's inner product, where the adjoint is the same stepping backwards in time."""
    nodes, tau = np.load(folder / "nodes.npy"), 1 / STEPS
    free = np.prod(nodes * (1 - nodes), axis=1) >= 1e-12
    stiffness, mass = (load_npz(folder / f"{n}.npz")[free][:, free] for n in ("stiffness", "mass"))
    target = 1.0 * (nodes[free].sum(axis=1) < 2.99 * tau * np.arange(STEPS + 1)[:, None])
    target, lu = (target[1:] + target[:-1]) / 2, factor(mass + tau / 2 * stiffness)

    def forward(control: Array) -> Array:
        means, state = np.empty(control.shape), np.zeros(control.shape[1])
        for n, row in enumerate(control):
            means[n] = lu.solve(mass @ (state + tau / 2 * row))
            state = 2 * means[n] - state
        return means

    def adjoint(misfit: Array) -> Array:
        return forward(misfit[::-1])[::-1]

    def dot(u: Array, v: Array) -> float:
        return float(np.vdot(u, v @ mass))

    control, iterations = pcg(
        lambda u: GAMMA * u + adjoint(forward(u)), np.copy, adjoint(target), CG_TOLERANCE, dot
    )
    misfit = forward(control) - target
    objective = tau / 2 * (dot(misfit, misfit) + GAMMA * dot(control, control))
    return {"iterations": iterations, "objective": objective}


if __name__ == "__main__":
    print(json.dumps(control_cg(Path(sys.argv[1]))))
