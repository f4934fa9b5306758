"""On meshes: the elements' order against closed forms, the hot plate, units and symmetry."""

import warnings

import meshio
import numpy as np
import pytest
import scipy.sparse as sp
import skfem
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import splu
from skfem.models.poisson import laplace, mass

from pint_mpi import Dirichlet, Mesh, Neumann, Problem, Robin, Solver
from pint_mpi._optimality.data import Data, Fields
from pint_mpi._optimality.model import Model

from problems import part

MATERIALS = {
    "soft": {"conductivity": 0.5, "capacity": 3.0, "reaction": 0.3},
    "hard": {"conductivity": 2.0, "capacity": 0.7, "reaction": 1.0},
}


def material(key, x):
    return np.where(x < 1, MATERIALS["soft"][key], MATERIALS["hard"][key])


def manufactured(kind, source):
    """y and u are a wave over the conductivity, which vanishes where the materials meet.

    So they and their fluxes are continuous. They are linear in t, for which the steps are exact.
    """
    axes, gamma = source.points.shape[1], 0.05
    waves = np.array([1.3, 1.0, 0.7])[:axes]
    # With these, u meets the adjoint's condition, where Robin's c is the conductivity times them.
    along, across = {Dirichlet: (1, 1), Neumann: (0.5, 0), Robin: (0.75, 0.5)}[kind]
    rates = np.pi * np.array([along, across, across])[:axes]

    def wave(numbers, x, turned=None):
        """Or its derivative along the axis `turned`."""
        phases = [numbers[0] * (x[0] - 1) - np.pi / 2]
        phases += [number * (c - 0.5) for number, c in zip(numbers[1:], x[1:], strict=True)]
        factors = [np.cos(phase) for phase in phases]
        if turned is not None:
            factors[turned] = -numbers[turned] * np.sin(phases[turned])
        return np.prod(factors, axis=0)

    def state(t, *x):
        return (1 + t) * wave(waves, x) / material("conductivity", x[0])

    def control(t, *x):
        return (1 - t) * wave(rates, x) / material("conductivity", x[0])

    def decay(numbers, x):
        return material("conductivity", x[0]) * (numbers @ numbers) + material("reaction", x[0])

    def heating(t, *x):
        stored = material("capacity", x[0]) * state(0, *x)
        return stored + decay(waves, x) * state(t, *x) - control(t, *x)

    def target(t, *x):
        stored = material("capacity", x[0]) * control(0, *x)
        return state(t, *x) + gamma * (stored + decay(rates, x) * control(t, *x))

    def condition(axis):
        def flux(t, *x):
            return (1 + t) * np.sign(x[axis] - 0.5) * wave(waves, x, axis)

        def exchange(*x):
            return rates[axis] * material("conductivity", x[0])

        if kind is Robin:
            return Robin(exchange, lambda t, *x: flux(t, *x) + exchange(*x) * state(t, *x))
        return kind(state if kind is Dirichlet else flux)

    faces = {"left": 0, "right": 0, "bottom": 1, "top": 1, "all": axes - 1}
    mesh = Mesh(source, materials=MATERIALS, boundary={f: condition(faces[f]) for f in faces})
    data = {"source": heating, "target": target, "initial": lambda *x: state(0, *x)}
    return Problem(mesh, horizon=1, steps=2, gamma=gamma, **data), state, control


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Dirichlet, Neumann, Robin])
@pytest.mark.parametrize(
    ("shape", "order", "coarse", "fine"),
    [
        *(
            (shape, order, 8 // order, 16 // order)
            for shape in ("triangle", "quad")
            for order in (1, 2)
        ),
        ("tetra", 1, 8, 10),
        ("tetra", 2, 2, 4),
        ("hexahedron", 1, 4, 6),
        ("hexahedron", 2, 2, 3),
    ],
)
def test_two_materials_converge_at_the_elements_order(shape, order, coarse, fine, kind):
    def errors_at(cells):
        source = part(shape, order, cells)
        problem, state, control = manufactured(kind, source)
        solution, x = Solver(problem).solve(), source.points.T
        misses = solution.state[-1] - state(1, *x), solution.control[0] - control(0.25, *x)
        return np.sqrt([miss @ problem.space._body.whole.mass() @ miss for miss in misses])

    orders = np.log(errors_at(coarse) / errors_at(fine)) / np.log(fine / coarse)
    assert orders.min() > order + 0.75, orders


WARM_EDGE = """
[time]
horizon = 2
steps = {steps}
[define]
phi = "cos(pi*(x - 1)/2) * cos(pi*(y - 1)/2)"
optimum = "1 + (2*exp(2)/(pi^2*gamma) - 2*exp(t)/((2 + pi^2)*gamma)) * phi"
[state]
initial = "optimum"
[objective]
gamma = 1
target = "1 + ((2/(pi^2*gamma) + pi^2/2)*exp(2) + (1 - 2/((2 + pi^2)*gamma) - pi^2/2)*exp(t)) * phi"
[exact]
state = "optimum"
"""
SPACES = {
    "mesh": '[mesh]\nfile = "square.vtu"\nboundary.all = { dirichlet = 1 }',
    "matrices": """[matrices]
stiffness = { file = "A.npz" }
mass = { file = "M.npz" }
coordinates = { file = "nodes.npy" }
fixed = "max(abs(x - 1), abs(y - 1)) > 0.999"
fixed_value = 1""",
}


@pytest.mark.parametrize("space", SPACES)
def test_a_boundary_held_at_one_is_second_order(space, tmp_path):
    def error_at(cells):
        source = part(cells=cells, height=2)
        nodes = np.c_[source.points, np.zeros(len(source.points))]
        meshio.write(tmp_path / "square.vtu", meshio.Mesh(nodes, source.cells[:1]))
        sp.save_npz(tmp_path / "A.npz", laplace.assemble(source.basis))
        sp.save_npz(tmp_path / "M.npz", mass.assemble(source.basis))
        np.save(tmp_path / "nodes.npy", source.points)
        (tmp_path / "p.toml").write_text(WARM_EDGE.format(steps=2 * cells) + SPACES[space])
        return Solver(Problem.from_file(tmp_path / "p.toml")).solve().summary.error

    orders = -np.diff(np.log2([error_at(cells) for cells in (4, 8, 16)]))
    assert orders.min() > 1.9, orders


PLATE = """
[time]
horizon = 1800
steps = 60
[mesh]
file = "plate.msh"
scale = 1e-3
conductivity = 30
capacity = 3e6
[mesh.materials]
aluminium = { conductivity = 170, capacity = 2.4e6 }
steel = { conductivity = 16, capacity = 3.6e6 }
[mesh.boundary]
all = { robin = 25, ambient = 20 }
[state]
initial = 20
[objective]
gamma = 1e-7
region = { group = "top" }
target = { times = [0, 600, 1800], values = [20, 120, 120] }
[control]
actuators = [{ group = "bar1" }, { group = "bar2" }, { group = "bar3" }, { group = "bar4" }]
lower = 0
upper = 500
"""


def write_plate(path):
    """Aluminium under steel, with four bars in it, in millimetres."""
    mesh = skfem.MeshTet.init_tensor(*(np.arange(0.0, n + 1, 10) for n in (300, 200, 50)))
    x, _, z = mesh.p[:, mesh.t].mean(axis=1)
    volume = np.where(z > 30, 2, 1)
    for number, left in enumerate((40, 110, 180, 250), 3):
        volume[(left < x) & (x < left + 10) & (z > 10) & (z < 20)] = number
    top = mesh.facets[:, mesh.facets_satisfying(lambda p: p[2] > 49.9)].T
    names = ["aluminium", "steel", "bar1", "bar2", "bar3", "bar4"]
    groups = {name: [number, 3] for number, name in enumerate(names, 1)} | {"top": [7, 2]}
    numbers = [np.full(len(top), 7), volume]
    tags = {"gmsh:physical": numbers, "gmsh:geometrical": numbers}
    cells = [("triangle", top), ("tetra", mesh.t.T)]
    meshio.write(path, meshio.Mesh(mesh.p.T, cells, cell_data=tags, field_data=groups), "gmsh22")


@pytest.mark.slow
def test_the_hot_plates_programme_has_the_known_optimum(tmp_path):
    """The model's matrices and data, stepped in time here and solved as least squares."""
    write_plate(tmp_path / "plate.msh")
    (tmp_path / "plate.toml").write_text(PLATE)
    problem = Problem.from_file(tmp_path / "plate.toml")
    model, steps = Model(problem), problem.steps
    data = Data(Fields(problem, model), model, slice(0, steps), "trapezoid")
    m, a = model.space.mass.sparse, model.tau / 2 * model.space.stiffness.sparse
    seen, factors = np.flatnonzero(model.geometry["observed"]), splu((m + a).tocsc())
    root = cholesky(model.observation.weight.sparse[seen][:, seen].toarray())

    def means(loads):
        states = [0 * loads[0]]
        for load in loads:
            states.append(factors.solve((m - a) @ states[-1] + load))
        return np.array([states[n][seen] + states[n + 1][seen] for n in range(steps)]) / 2

    push = model.tau * model.control.write.sparse.toarray()
    pulses = root @ means([push] + [0 * push] * (steps - 1))
    wanted = ((data.goal[:, seen] - means(data.load)) @ root.T).ravel()
    response = np.zeros((steps, len(seen), steps, 4))
    for n in range(steps):
        response[n:, :, n] = pulses[: steps - n]
    response = response.reshape(len(wanted), -1)
    triangle = cholesky(response.T @ response + model.gamma * np.eye(4 * steps))
    right = solve_triangular(triangle, wanted @ response, trans="T")
    u = lsq_linear(triangle, right, (0, 500), "bvls", 1e-13).x
    squares = np.sum((response @ u - wanted) ** 2) + model.gamma * u @ u
    assert model.tau / 2 * squares == pytest.approx(105.3583953, rel=1e-9)


def heated(zero, **ports):
    """A steel block of 20 cm, in SI units, with temperatures counted from `zero`."""
    boundary = {
        "left": Dirichlet(f"{zero} + 20 + t/100"),
        "all": Robin("10 + 100*x", ambient=zero + 15),
    }
    materials = {"hard": {"conductivity": 170, "capacity": 2.4e6}}
    keys = {"conductivity": 16, "capacity": 3.6e6, "materials": materials, "boundary": boundary}
    target = {"times": [0, 900, 1800], "values": [zero + 20, zero + 60, zero + 60]}
    mesh = Mesh(part("tetra", cells=2), scale=0.1, **keys)
    return Problem(mesh, horizon=1800, steps=12, initial=zero + 20, target=target, **ports)


@pytest.mark.parametrize(
    "ports",
    [
        {"gamma": 1e-12},
        {"gamma": 1e-7, "control_region": {"group": "bottom"}},
        {
            "gamma": 1e-4,
            "actuators": [{"group": "core"}, {"group": "right"}],
            "sensors": [{"at": [0.02, 0.1, 0.05]}, {"group": "top"}],
            "lower": 0,
            "upper": 300,
        },
    ],
    ids=["everywhere", "boundary", "devices"],
)
def test_celsius_and_kelvin_give_the_same_control_and_warnings(ports):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        celsius, kelvin = (Solver(heated(zero, **ports)).solve() for zero in (0, 273.15))
    assert abs(kelvin.control - celsius.control).max() < 1e-6 * abs(celsius.control).max()
    np.testing.assert_allclose(kelvin.state - 273.15, celsius.state, atol=1e-4)
    assert kelvin.summary.warnings == celsius.summary.warnings


@pytest.mark.parametrize(
    "heaters",
    [
        [{"group": "left"}, {"group": "right"}],
        [{"region": f"abs(x - {centre}) < 0.17 and y < 0.4"} for centre in (0.45, 1.55)],
        [{"at": [0.45, 0.3]}, {"at": [1.55, 0.3]}],
    ],
    ids=["group", "region", "at"],
)
def test_mirror_image_heaters_get_the_same_power(heaters):
    """Every cell's diagonal leans the same way, so the mesh is not its own mirror image."""
    mesh = Mesh(part(cells=16), boundary={"all": Robin(1)})
    ports = {"actuators": heaters, "observation_region": {"group": "top"}}
    problem = Problem(mesh, horizon=4, steps=6, gamma=1e-3, target="t", **ports)
    left, right = Solver(problem).solve().control.sum(axis=0)
    assert left == pytest.approx(right, rel=2e-3)
