"""What dividing space costs in iterations, and a grid too large for whole matrices on each rank."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from .running import case, rank_grid, run, solve, table

GAMMAS = [1e-1, 1e-3, 1e-6]
MESH = """
[time]
horizon = 1
steps = 8
[mesh]
file = "cube.vtu"
conductivity = "1 + 0.5*sin(3*x)*cos(2*y) + z"
[mesh.boundary]
all = { robin = 5, value = 0 }
[objective]
gamma = 1
target = "t * exp(-20*((x - 0.3 - 0.4*t)^2 + (y - 0.5)^2 + (z - 0.5)^2))"
"""


def tetrahedra(folder: Path) -> Path:
    """A cube of 103,823 nodes, each inner one moved at random by up to a fifth of a cell."""
    import meshio
    import skfem

    mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 47)] * 3)
    nodes, inner = mesh.p.T.copy(), mesh.interior_nodes()
    nodes[inner] += np.random.default_rng(0).uniform(-0.2, 0.2, (len(inner), 3)) / 46
    meshio.write(folder / "cube.vtu", meshio.Mesh(nodes, [("tetra", mesh.t.T)]))
    (folder / "cube.toml").write_text(MESH)
    return folder / "cube.toml"


def iterations(parts: int, gammas: list[float], folder: Path) -> Iterator[list[object]]:
    problems: dict[str, list[object]] = {
        "grid, 256² cells": [case("variable"), "--cells", 256, "--steps", 8],
        "grid, 64³ cells": [case("cube"), "--steps", 8],
        "tetrahedra": [tetrahedra(folder)],
    }
    for name, problem in problems.items():
        row: list[object] = [name]
        for gamma in gammas:
            options = [*problem, "--gamma", gamma, "--space-ranks"]
            runs = [run(solve(*options, count, ranks=count)) for count in (1, parts)]
            row.append(" / ".join(str(summary["iterations"]) for summary in runs))
        yield row


def large() -> list[object]:
    options = [case("cube"), "--cells", 200, "--steps", 8]
    summary, plan = run(solve(*options, ranks=4)), run(solve(*options, "--dry-run", "--ranks", 4))
    sizes = summary["peak_memory_bytes"], plan["memory_bytes_per_rank"]
    figures = rank_grid(summary), summary["iterations"], f"{summary['wall']:.0f}"
    return [*figures, *(f"{4 * size / 1e9:.1f}" for size in sizes)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", type=int, default=16)
    parser.add_argument("--gammas", type=float, nargs="+", default=GAMMAS)
    parser.add_argument("--large", action="store_true", help="200³ cells and 8 steps, on 4 ranks")
    arguments = parser.parse_args()
    if arguments.large:
        table(["P_t × P_x", "iterations", "seconds", "GB in all", "--dry-run"], [large()])
        return
    with TemporaryDirectory() as folder:
        header = [f"1 / {arguments.parts} parts", *(f"γ = {g:g}" for g in arguments.gammas)]
        table(header, iterations(arguments.parts, arguments.gammas, Path(folder)))


if __name__ == "__main__":
    main()
