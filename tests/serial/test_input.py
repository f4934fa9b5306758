"""Problem files and the Python interface: what they mean, and what they refuse."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import pint_mpi
from pint_mpi import (
    ConvergenceError,
    Dirichlet,
    Grid,
    InputError,
    Matrices,
    Neumann,
    Problem,
    Robin,
    Solver,
)
from pint_mpi._planning.memory import free_memory
from pint_mpi._space import mass

from problems import finite_elements, rough
from reference import Programme

TEXT = """# Température in °C
[time]
horizon = 0.5
steps = 4

[grid]
cells = [5, 3]
extent = [[0, "pi"], [0, 1]]
diffusion = "Wall + x"
reaction = 2

[define]
Wall = 1.5

[grid.boundary]
x_min = { dirichlet = "t*y" }
y_max = { robin = 3, value = "x" }
all = { neumann = 1 }

[state]
initial = { file = "data/new.csv" }

[objective]
gamma = 1e-3
target = "t * (x < 2)"
"""
INITIAL = np.arange(24.0).reshape(6, 4) / 8
SAME = Problem(
    Grid(
        (5, 3),
        extent=((0, np.pi), (0, 1)),
        diffusion=lambda x, y: 1.5 + x,
        reaction=2,
        boundary={
            "x_min": Dirichlet(lambda t, x, y: t * y),
            "y_max": Robin(3, lambda t, x, y: x),
            "all": Neumann(1),
        },
    ),
    horizon=0.5,
    steps=4,
    gamma=1e-3,
    initial=INITIAL,
    target=lambda t, x, y: t * (x < 2),
)


@pytest.fixture
def solve_file(tmp_path):
    (tmp_path / "data").mkdir()
    np.savetxt(tmp_path / "data" / "new.csv", INITIAL, delimiter=",")

    def solve(text, encoding="utf-8"):
        (tmp_path / "p.toml").write_bytes(text.encode(encoding))
        return Solver(Problem.from_file(tmp_path / "p.toml")).solve().summary.objective

    return solve


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((TEXT, encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        (TEXT.replace("\n", "\r\n"), "utf-8"),
        (re.sub(r"\w+ =|\[[a-z.]+\]", lambda key: key[0].upper(), TEXT), "utf-8"),
        (TEXT.replace("data/", "data\\"), "utf-8"),
        (TEXT.replace("data/", ".\\\\data\\\\"), "utf-8"),
        (TEXT.replace('"data/new.csv"', "'data\\new.csv'"), "utf-8"),
    ],
    ids=range(9),
)
def test_a_file_means_what_the_python_interface_does(solve_file, text, encoding):
    assert solve_file(text, encoding) == pytest.approx(
        Programme(SAME).solve_directly().objective, rel=1e-9
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("gamma =", "gama =", "objective.gama.*did you mean 'gamma'"),
        ("[state]", "[stat]", "did you mean 'state'"),
        ("steps = 4", "", "time.steps is missing"),
        ("steps = 4", "steps = 4\nSteps = 5", "twice"),
        ("steps = 4", "steps = 4.5", "steps must be a whole number"),
        ("steps = 4", "steps = true", "steps must be a finite number"),
        ("0.5", "0,5", "line 3.*decimals take a point"),
        ("1e-3", "nan", "gamma must be a finite number"),
        ("[5, 3]", "[5, 4]", r"state.initial \(data/new.csv\).*\(6, 4\).*\(6, 5\)"),
        ("[5, 3]", "[3, 5]", "transposed"),
        ("Wall + x", "Wall - x", "grid.diffusion.*negative"),
        ("Wall + x", "Wall + t", "grid.diffusion.*cannot depend on t"),
        ("Wall + x", "z", "grid.diffusion.*uses z"),
        ("Wall = 1.5", "Wall = 1.5\npi = 3", "define.pi"),
        ("robin = 3", "robin = -3", "y_max.robin.*negative"),
        ("robin = 3", "neumann = 3", "y_max must be"),
        ("y_max", "z_max", "no face 'z_max'"),
        ("t * (x < 2)", "log(x)", "objective.target.*not finite at x = 0"),
        ('"t * (x < 2)"', "1979-05-27", "objective.target.*real numbers"),
        ('"t * (x < 2)"', "[[1, 2], [3]]", "objective.target.*differ in length"),
        ("new.csv", "old.csv", "state.initial.*old.csv.*No such file"),
        ("[state]", '[control]\nregion = "x > 9"\n[state]', "control.region.*empty"),
        ("[state]", '[control]\nregion = "x"\n[state]', "control.region.*1 or 0"),
        (
            "[state]",
            "[control]\nlower = 2\nupper = 1\n[state]",
            "control.lower.*must not exceed upper",
        ),
        ("[state]", '[solver]\nmethod = "pgc"\n[state]', "solver: method.*did you mean 'pcg'"),
        ("[state]", "[matrices]\n[state]", "either"),
        ("[state]", "#" * 2**20 + "\n[state]", "1 MiB"),
        ("[5, 3]", "[" * 5000 + "]" * 5000, "nest too deeply"),
    ],
    ids=lambda text: text[:25],
)
def test_refusals_name_the_file_and_the_key(solve_file, old, new, message):
    with pytest.raises(InputError, match=rf"p\.toml: .*{message}"):
        solve_file(TEXT.replace(old, new))


def test_a_matlab_model_with_its_habits(solve_file, tmp_path):
    """Row and column vectors, integers, elements counted from 1, and symmetry only to round-off."""
    space = finite_elements(refinements=2)
    problem = rough(space, steps=3, source=0)
    stiffness = space.stiffness + 1e-15 * sp.triu(space.stiffness)
    model = {"A": -stiffness, "M": space.mass, "p": space.coordinates.T, "t": space.elements + 1}
    model |= {
        "b": space.fixed.astype(np.uint8)[None],
        "y0": problem.initial[:, None],
        "g": problem.target,
    }
    scipy.io.savemat(tmp_path / "m.mat", model)
    keys = {"stiffness": "A", "mass": "M", "coordinates": "p", "elements": "t", "fixed": "b"}
    keys |= {"[state]\ninitial": "y0", "[objective]\ngamma = 1e-3\ntarget": "g"}
    lines = [f'{key} = {{ file = "m.mat", name = "{name}" }}' for key, name in keys.items()]
    text = '[time]\nhorizon = 0.8\nsteps = 3\n[solver]\nmethod = "pcg"\n[matrices]\n' + "\n".join(
        lines
    )
    with pytest.raises(InputError, match=r"matrices\.stiffness \(m\.mat\).*scale = -1"):
        solve_file(text)
    expected = Programme(problem).solve_directly().objective
    assert solve_file(text.replace('"A"', '"A", scale = -1')) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("factored", [0, 2])
@pytest.mark.parametrize(
    "matrix", [[[1, 2], [2, 1]], [[1, 1], [1, 1]], [[1, 0], [0, 0]], [[2, 1], [0, 2]]], ids=str
)
def test_a_mass_that_is_not_positive_definite(matrix, factored, monkeypatch):
    monkeypatch.setattr(mass, "MOST_FACTORED", factored)
    with pytest.raises(InputError, match=r"mass: .*not positive definite"):
        Solver(Problem(Matrices(np.eye(2), matrix), horizon=1, steps=2, gamma=1))


def test_sensor_targets_in_every_form():
    base = replace(SAME, sensors=np.eye(24)[[9, 14]])
    times = np.linspace(0, 0.5, 5)
    for forms in (
        (["t", 2], np.c_[times, [2] * 5], lambda t: [t, 2]),
        (2, [2, 2], "2", np.full((2, 1), 2)),
    ):
        objectives = [
            Solver(replace(base, target=form)).solve().summary.objective for form in forms
        ]
        assert objectives == pytest.approx([objectives[0]] * len(forms))


PLAIN = Problem(Grid((4, 4)), horizon=1, steps=4, gamma=1e-3)
MATRICES = {"space": Matrices(np.eye(3))}


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        ({"terminal_weight": 1}, {"method": "pcg"}, "terminal cost"),
        ({"upper": 1}, {"method": "direct"}, "bounds"),
        ({"space": Grid(4, velocity=1)}, {"preconditioner": "banded"}, "convection"),
        ({"actuators": ["x"]}, {"spatial_solver": "amg", "method": "gmres"}, "use lu"),
        ({"control_region": "x < 0.6"}, {"method": "direct"}, "control everywhere"),
        (
            {"control_region": "x < 0.6"},
            {"preconditioner": "banded", "spatial_solver": "sine"},
            "everywhere",
        ),
        ({"theta": 1}, {"preconditioner": "alpha"}, "theta = 0.5"),
        ({}, {"preconditioner": "sequential", "spatial_solver": "multigrid"}, "sine or lu"),
        ({}, {"layout": "modes", "spatial_solver": "lu"}, "use sine"),
        ({"space": Matrices(np.diag([3, -1, 3]))}, {}, "semi-definite"),
        (MATRICES, {"spatial_solver": "multigrid"}, "needs a grid"),
        (MATRICES | {"target": "x"}, {}, "needs coordinates"),
        ({}, {"alpha": 1}, "between 0 and 1"),
        ({}, {"tolerence": 1e-3}, "did you mean 'tolerance'"),
        ({}, {"walltime": 5}, "needs a checkpoint"),
        ({"steps": 10**12}, {}, r"needs about .* TB of memory a rank.*at least \d+ ranks"),
        ({"space": Grid((10**5,) * 3)}, {}, "fewer cells"),
        ({}, {"memory_limit": "1M"}, "--memory-limit inf"),
        ({"target": lambda x, y: x}, {}, r"\(t, x, y\)"),
        ({"initial": lambda x, y: x[0]}, {}, r"returned shape \(3,\)"),
        ({"sensors": np.ones((2, 24))}, {}, r"\(2, 24\).*\(k, 25\)"),
        ({"space": Grid(1)}, {}, "at least 2 cells"),
        ({"space": Grid(4, diffusion=1e308)}, {}, "overflow"),
        ({"horizon": 1e300}, {}, "horizon"),
    ],
)
def test_a_choice_that_cannot_serve_is_refused_with_the_reason(changes, options, cause):
    with pytest.raises(InputError, match=cause):
        Solver(replace(PLAIN, **changes), **options)


def test_auto_takes_amg_when_the_factors_would_not_fit():
    problem = Problem(finite_elements(refinements=5), horizon=1, steps=400, gamma=1)
    assert "spatial_solver=lu" in repr(Solver(problem, memory_limit="inf"))
    assert "spatial_solver=amg" in repr(Solver(problem, memory_limit="250M"))


@pytest.mark.parametrize(
    ("line", "files"),
    [
        (
            "0::/job/step",
            {"job/memory.max": 9000, "job/memory.current": 3000, "job/step/memory.max": "max"},
        ),
        (
            "4:memory:/job",
            {"memory/job/memory.limit_in_bytes": 7000, "memory/job/memory.usage_in_bytes": 1000},
        ),
    ],
)
def test_control_groups_limit_the_memory(line, files, tmp_path):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (
        files | {"proc/self/cgroup": line, "proc/meminfo": "MemAvailable: 50 kB"}
    ).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert free_memory(tmp_path) == 6000


def test_the_public_names():
    assert [getattr(pint_mpi, name).__name__ for name in pint_mpi.__all__] == pint_mpi.__all__
    assert issubclass(InputError, ValueError)


def test_an_actuator_may_be_a_plain_list():
    forms = ([0, 0, 1, 0, 0], [(0,), (0,), (1,), (0,), (0,)], np.eye(5)[2])
    line = replace(PLAIN, space=Grid(4), target=1)
    controls = [Solver(replace(line, actuators=form)).solve().control for form in forms]
    assert np.array_equal(controls, [controls[2]] * 3)


def test_transposed_elements_of_a_small_mesh():
    space = finite_elements(refinements=0, fixed=False)  # six triangles, not three of six nodes
    solution = Solver(rough(replace(space, elements=space.elements.T))).solve()
    assert np.array_equal(solution._geometry["elements"], space.elements)


def test_a_breakdown_in_the_first_iteration_is_reported_and_can_be_pickled(monkeypatch):
    monkeypatch.setattr("pint_mpi._optimality.schur.SchurOperator.__call__", lambda *_: -1.0)
    with pytest.raises(ConvergenceError, match="not positive definite") as failure:
        Solver(replace(PLAIN, target=1), method="pcg").solve()
    assert pickle.loads(pickle.dumps(failure.value)).solution.summary.iterations == 0
