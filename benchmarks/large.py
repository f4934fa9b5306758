"""Large problems in 3D, on two ranks: a grid, finite elements from scikit-fem, and bounds."""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from .running import run, solve, table

OBJECTIVE = '[objective]\ngamma = 1e-3\ntarget = "x + y + z < 3*t"\n'
GRID = """
[time]
horizon = 1
steps = 128
[grid]
cells = [64, 64, 64]
diffusion = "1 + x*y*z"
[state]
source = "t*x"
"""
MESH = """
[time]
horizon = 1
steps = 32
[matrices]
stiffness = { file = "stiffness.npz" }
mass = { file = "mass.npz" }
coordinates = { file = "nodes.npy" }
fixed = "x*(1 - x) * y*(1 - y) * z*(1 - z) == 0"
"""
BOUNDED = """
[time]
horizon = 1
steps = 64
[grid]
cells = [64, 64, 64]
diffusion = "1 + x*y*z"
[objective]
gamma = 1e-5
target = "x + y + z < 3*t"
region = "x > 0.3 and y < 0.8"
[control]
lower = 0
upper = 60
"""
PROBLEMS = {
    "grid": ("64³ cells, variable diffusion", GRID + OBJECTIVE),
    "mesh": ("P1 tetrahedra", MESH + OBJECTIVE),
    "bounded": ("64³ cells, an observation region and two bounds", BOUNDED),
}


def write_mesh(folder: Path) -> None:
    import skfem
    from scipy.sparse import save_npz
    from skfem.models.poisson import laplace, mass

    mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 49)] * 3)
    basis = skfem.Basis(mesh, skfem.ElementTetP1())
    save_npz(folder / "stiffness.npz", laplace.assemble(basis))
    save_npz(folder / "mass.npz", mass.assemble(basis))
    np.save(folder / "nodes.npy", mesh.p.T)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    cases, rows = parser.parse_args().cases, []
    with TemporaryDirectory() as name:
        if "mesh" in cases:
            write_mesh(Path(name))
        for title, text in map(PROBLEMS.__getitem__, cases):
            (path := Path(name, "problem.toml")).write_text(text)
            result, plan = run(solve(path, ranks=2)), run(solve(path, "--dry-run", "--ranks", 2))
            sizes = (result["peak_memory_bytes"], plan["memory_bytes_per_rank"])
            facts = (result[key] for key in ("unknowns", "steps", "spatial_solver", "iterations"))
            rows.append(
                [
                    title,
                    *facts,
                    f"{result['wall']:.0f}",
                    *(f"{2 * size / 1e9:.2f}" for size in sizes),
                ]
            )
    header = [
        "problem",
        "unknowns",
        "steps",
        "solver",
        "iterations",
        "seconds",
        "peak, GB",
        "--dry-run, GB",
    ]
    table(header, rows)


if __name__ == "__main__":
    main()
