"""Problems with rough, unsymmetric data."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.spatial import KDTree

from pint_mpi import Dirichlet, Grid, Matrices, Mesh, Neumann, Problem, Robin

EXTENT = ((0.0, 1.3), (-0.2, 0.5), (0.1, 1.0))

# In VTK's order: the corners, and the corners whose mean each further node is.
SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
CORNERS = {"quad": SQUARE, "hexahedron": [(*xy, z) for z in (0, 1) for xy in SQUARE]}
SECOND_ORDER = {
    "line": "01",
    "triangle": "01 12 20",
    "quad": "01 12 23 30 0123",
    "tetra": "01 12 20 03 13 23",
    "hexahedron": "01 12 23 30 45 56 67 74 04 15 26 37 0347 1256 0145 2367 0123 4567 01234567",
}
SHAPES = {  # the facets' shape, and scikit-fem's names
    "triangle": ("line", "Tri", "TriP"),
    "quad": ("line", "Quad", "Quad"),
    "tetra": ("triangle", "Tet", "TetP"),
    "hexahedron": ("quad", "Hex", "Hex"),
}
VOLUMES = {
    "soft": lambda p: p[0] < 1,
    "hard": lambda p: p[0] > 1,
    "core": lambda p: (p[0] > 0.5) & (p[0] < 1) & (p[1] < 0.5),
    "middle": lambda p: abs(p[0] - 1) < 0.5,
    "body": lambda p: p[0] > -1,
}
FACES = {
    "left": lambda p: np.isclose(p[0], 0),
    "right": lambda p: np.isclose(p[0], 2),
    "bottom": lambda p: np.isclose(p[1], 0),
    "top": lambda p: np.isclose(p[1], 1),
    "lid": lambda p: np.isclose(p[1], 1) & (p[0] < 1),
    "joint": lambda p: np.isclose(p[0], 1),
}


def box(cells, **arguments):
    return Grid(cells, extent=EXTENT[: len(cells)], **arguments)


def wavy(*coordinates):
    return 1.2 + np.sin(sum((k + 2) * c for k, c in enumerate(coordinates)))


def corner(x, *others):
    return (x > 0.42) & (x < 1.01) & (others[0] < 0.31 if others else True)


def mixed_boundary(axes):
    def drifting(t, *coordinates):
        return wavy(*coordinates) * np.cos(3 * t)

    faces = {"x_min": Dirichlet(drifting), "x_max": Robin(wavy, drifting), "all": Neumann(0.3)}
    return faces | ({"y_max": Dirichlet(drifting)} if axes > 1 else {})


def node_shape(space):
    if isinstance(space, Grid):
        return tuple(n + 1 for n in space.cells)
    if isinstance(space, Mesh):
        return (len(space.source.points),)
    return space.stiffness.shape[:1]


def rough(space, steps=7, gamma=1e-3, seed=0, **arguments):
    rng, nodes = np.random.default_rng(seed), node_shape(space)
    seen = np.shape(arguments["sensors"])[:1] if "sensors" in arguments else nodes
    data = {
        "horizon": 0.8,
        "target": rng.normal(0.5, 1, (steps + 1, *seen)),
        "source": rng.normal(0, 3, (steps + 1, *nodes)),
        "initial": rng.normal(0, 1, nodes),
    }
    return Problem(space, steps=steps, gamma=gamma, **data | arguments)


def finite_elements(axes=2, degree=1, refinements=3, fixed=True):
    """An L-shaped plate or a cube, from scikit-fem."""
    import skfem
    from skfem.models.poisson import laplace, mass

    mesh = (skfem.MeshTri.init_lshaped() if axes == 2 else skfem.MeshTet()).refined(refinements)
    element = getattr(skfem, f"Element{'Tri' if axes == 2 else 'Tet'}P{degree}")()
    basis = skfem.Basis(mesh, element)
    edge = np.isin(np.arange(basis.N), basis.get_dofs().flatten())
    return Matrices(
        laplace.assemble(basis),
        mass.assemble(basis),
        coordinates=basis.doflocs.T,
        elements=basis.element_dofs.T,
        fixed=edge if fixed else None,
    )


@cache
def part(shape="triangle", order=1, cells=4, height=1):
    """A block (0, 2) × (0, height) [× (0, 1)] as a meshio mesh, with `cells` cells a unit.

    It carries its scikit-fem basis, whose unknowns are its nodes, for the reference solver.
    """
    import meshio
    import skfem

    facet, mesh_name, element_name = SHAPES[shape]
    lengths = (2, height) if facet == "line" else (2, height, 1)
    axes = [np.linspace(0, length, length * cells + 1) for length in lengths]
    mesh = getattr(skfem, f"Mesh{mesh_name}").init_tensor(*axes).with_subdomains(VOLUMES)
    mesh = mesh.with_boundaries(FACES, boundaries_only=False)
    basis = skfem.Basis(mesh, getattr(skfem, f"Element{element_name}{order}")(), intorder=4)
    corners = mesh.t.T
    if shape in CORNERS:
        corners = corners[:, KDTree(mesh.elem.doflocs).query(CORNERS[shape])[1]]
    named = np.unique(np.concatenate(list(mesh.boundaries.values())))
    blocks = [(shape, corners), (facet, mesh.facets.T[named])]
    if order == 2:
        blocks = [_second_order(*block, basis.doflocs.T) for block in blocks]
    none = np.empty(0, int)
    sets = {name: [ids, none] for name, ids in mesh.subdomains.items()}
    sets |= {name: [none, np.searchsorted(named, ids)] for name, ids in mesh.boundaries.items()}
    result = meshio.Mesh(basis.doflocs.T, blocks, cell_sets=sets)
    result.basis = basis
    return result


def _second_order(shape, corners, nodes):
    means = [nodes[corners[:, list(map(int, of))]].mean(1) for of in SECOND_ORDER[shape].split()]
    rows = np.hstack([corners, KDTree(nodes).query(means)[1].T])
    return f"{shape}{rows.shape[1]}", rows


def random_features(seed):
    """Any combination of what needs GMRES, without bounds."""
    rng = np.random.default_rng(seed)
    cells = [(17,), (7, 6), (4, 3, 4)][rng.integers(3)]
    space = box(cells, diffusion=wavy, boundary=rng.choice([None, mixed_boundary(len(cells))]))
    if rng.random() < 0.5:
        space = replace(space, velocity=[wavy, -4.0, 60.0][: len(cells)])
    if rng.random() < 0.25:
        space = finite_elements(refinements=2, fixed=rng.random() < 0.5)
    nodes = int(np.prod(node_shape(space)))

    def devices(count):
        return rng.normal(size=(count, nodes)) * (rng.random((count, nodes)) < rng.choice([0.3, 1]))

    def scattered():
        return rng.random(nodes) < 0.5

    observation = [{}, {"observation_region": scattered()}, {"sensors": devices(3) / nodes**0.5}]
    control = [
        {},
        {"control_region": scattered()},
        {"actuators": devices(2).T / nodes},
        {"actuators": [wavy, corner]},
    ]
    return rough(
        space,
        steps=int(rng.integers(1, 12)),
        gamma=10.0 ** rng.uniform(-6, 0),
        seed=seed,
        theta=rng.choice([0.5, 0.5, 0.7, 1.0]),
        terminal_weight=rng.choice([0, 0.7]),
        **rng.choice(observation),
        **rng.choice(control),
    )
