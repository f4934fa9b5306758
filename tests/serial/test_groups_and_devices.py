"""Materials, boundaries, regions and devices: what they mean, and what is refused."""

import json
import pickle
from dataclasses import replace

import h5py
import meshio
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial import Delaunay

from pint_mpi import (
    Dirichlet,
    Grid,
    InputError,
    Matrices,
    Mesh,
    Neumann,
    Problem,
    Robin,
    Solver,
    SolverWarning,
)
from pint_mpi._optimality.model import Model

from problems import box, finite_elements, part, rough

TEXT = """
[time]
horizon = 1
steps = 3
[define]
half = 0.5
[mesh]
file = "meshes/block.msh"
scale = "1/1000"
capacity = 2
velocity = ["y/10", 0]
[mesh.materials]
Soft = { conductivity = "1 + x" }
2 = { conductivity = 3, Capacity = 4 }
[mesh.boundary]
left = { dirichlet = { times = [0, 1], values = [0, 2] } }
All = { robin = 2, ambient = "t*x" }
[objective]
gamma = 1e-2
sensors = [{ at = ["half", 0.3], name = "probe" }, { group = "top" }, { region = "x > half" }]
target = 1
[control]
actuators = [{ group = ["Soft", 2] }, { group = 4 }]
"""


@pytest.fixture
def read(tmp_path):
    source = part()
    triangles, lines = (block.data for block in source.cells)
    left, top = (lines[source.cell_sets[name][1]] for name in ("left", "top"))
    numbers = [1 + (source.points[triangles, 0].mean(axis=1) > 1), [3] * 4 + [4] * 8]
    mesh = meshio.Mesh(
        1000 * np.c_[source.points, np.zeros(len(source.points))],
        [("triangle", triangles), ("line", np.r_[left, top])],
        cell_data={"gmsh:physical": numbers, "gmsh:geometrical": numbers},
        field_data={"Soft": [1, 2], "hard": [2, 2], "left": [3, 1], "top": [4, 1]},
    )
    (tmp_path / "meshes").mkdir()
    meshio.write(tmp_path / "meshes" / "block.msh", mesh, "gmsh22")

    def read(text=TEXT):
        (tmp_path / "p.toml").write_text(text)
        return Problem.from_file(tmp_path / "p.toml")

    return read


def plain(space, **keys):
    return Problem(space, horizon=1, steps=3, gamma=1e-2, **{"target": 1} | keys)


def objective(problem):
    return Solver(problem).solve().summary.objective


def test_a_file_means_what_the_python_interface_does(read):
    mesh = Mesh(
        part(),
        capacity=2,
        velocity=(lambda x, y: y / 10, 0),
        materials={"soft": {"conductivity": "1 + x"}, "hard": {"conductivity": 3, "capacity": 4}},
        boundary={"left": Dirichlet("2*t"), "all": Robin(2, lambda t, x, y: 2 * t * x)},
    )
    sensors = [{"at": (0.5, 0.3)}, {"group": "top"}, {"region": lambda x, y: x > 0.5}]
    same = plain(mesh, sensors=sensors, actuators=[{"region": 1}, {"region": {"group": "top"}}])
    assert objective(read()) == pytest.approx(objective(same), rel=1e-9)


def test_the_result_names_the_devices_and_describes_the_mesh(read, tmp_path):
    Solver(read()).solve().save(tmp_path / "r.h5")
    with h5py.File(tmp_path / "r.h5") as file:
        assert list(file["sensor_names"].asstr()) == ["probe", "top", "sensor 3"]
        assert list(file["actuator_names"].asstr()) == ["Soft + group 2", "group 4"]
        np.testing.assert_allclose(file["coordinates"], part().points, atol=1e-15)
        assert "observed" not in file
        problem = json.loads(file.attrs["problem"])
    assert problem["sensors"][2] == {"region": "x > half"}
    assert problem["space"]["materials"]["2"] == {"conductivity": 3, "capacity": 4}
    assert problem["space"]["boundary"]["left"]["value"] == {"times": [0, 1], "values": [0, 2]}


@pytest.mark.parametrize("file", ["g.npy", "g.npz", "g.h5"])
def test_a_problem_is_the_same_after_pickling(read, tmp_path, file):
    target = np.arange(12.0).reshape(4, 3)
    np.save(tmp_path / "g.npy", target)
    np.savez_compressed(tmp_path / "g.npz", target)
    with h5py.File(tmp_path / "g.h5", "w") as stored:
        stored["g"] = target
    text = TEXT.replace("target = 1", f'target = {{ file = "{file}" }}').replace("y/10", "99*y^2")
    text = text.replace("[define]", "[define]\nair = { times = [0, 1], values = [1, 3] }")
    problem = read(text.replace('"t*x"', '"Air*x"'))
    copy = pickle.loads(pickle.dumps(problem))
    assert objective(copy) == pytest.approx(objective(problem), rel=1e-12)


def test_the_mesh_is_read_once(read, tmp_path):
    problem = read()
    (tmp_path / "meshes" / "block.msh").unlink()
    variant = replace(problem, gamma=1, space=replace(problem.space, capacity=5))
    assert objective(variant) > objective(problem)
    with pytest.raises(InputError, match=r"block\.msh"):
        replace(problem.space, scale=1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("scale =", "scales =", "mesh.scales.*did you mean 'scale'"),
        ('"1/1000"', "0", "scale must be positive"),
        ('"meshes/block.msh"', "3", "mesh.file must be a path"),
        ("block.msh", "brick.msh", "brick.msh"),
        ("[mesh]", "[grid]\n[mesh]", "either"),
        ("Capacity", "density", "mesh.materials.2.density.*conductivity, capacity"),
        ("Capacity = 4", "capacity = 0", "mesh.materials.2.capacity.*must be positive"),
        ("1 + x", "half - x", "Soft.conductivity.*negative"),
        ("1 + x", "1 + t", "Soft.conductivity.*cannot depend on t"),
        ("conductivity = 3, ", "", "no conductivity for 32 elements.*'hard'"),
        ("Soft = ", "wood = ", "no group 'wood'.*'Soft'.*'hard'"),
        ("Soft = ", "top = ", "'top' has facets"),
        ("Soft = ", "hard = ", "material hard and material 2 both give a conductivity"),
        ("left = ", "hard = ", "boundary hard.*has elements"),
        ('"y/10", 0', "1, 2, 3", "velocity needs one field an axis: 2, not 3"),
        ("ambient =", "value = 1, ambient =", "mesh.boundary.All must be"),
        ("robin = 2", "robin = -2", "All.robin.*negative"),
        ('"half", 0.3', "2.1, 0.3", r"sensors\[0\] \('probe'\).*\(2.1, 0.3\) is outside"),
        ("x > half", "x > 7", r"sensors\[2\].*empty"),
        ("x > half", "x", r"sensors\[2\].*1 or 0"),
        ('"probe"', '"top"', "two sensors are called 'top'"),
        ('"probe"', "3", "a name is one line of text"),
        ('name = "probe"', 'nme = "probe"', "nme.*did you mean 'name'"),
        ('name = "probe"', 'group = "top"', "exactly one of"),
        ('{ group = "top" }', "[1, 2]", r"sensors\[1\].*must also be one of"),
        ("group = 4", 'group = "left"', r"actuators\[1\].*held nodes alone"),
        ('"Soft", 2', '"Soft", 4', "all elements or all facets"),
        ("actuators = ", 'region = "top" #', """'top'.*group is { group = "top" }"""),
        ("actuators = [", "region = [", "several groups are written"),
        ("actuators = ", "region = { at = [1, 1] } #", "control.region.*not a table with: at"),
        ("actuators = ", 'region = { group = "left" } #', "control.region.*empty"),
        ("[control]", "[state]\nload = 1\n[control]", "load.*give a source"),
    ],
)
def test_refusals_name_the_cause(read, old, new, message):
    with pytest.raises(InputError, match=message):
        Solver(read(TEXT.replace(old, new)))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Mesh(part(), materials={"soft": {"capcity": 1}}), "did you mean 'capacity'"),
        (lambda: Mesh(part(), materials={"soft": 3}), "materials must be a dictionary"),
        (lambda: Mesh(part(), boundary={"top": 3}), "boundary top must be a Dirichlet"),
        (lambda: Mesh(part(cells=1), boundary={"all": Dirichlet()}), "every node"),
        (lambda: Mesh(part(), conductivity=1e308), "overflow"),
        (lambda: Mesh(part(), boundary={"top": Robin(1, 2, ambient=3)}), "not both"),
        (lambda: Grid(4, diffusion=2, conductivity=3), "only one"),
        (lambda: Grid(4, capacity="x - 0.5"), "capacity: it must be positive"),
        (lambda: Matrices(np.eye(2), fixed_value=1), "needs `fixed`"),
    ],
)
def test_spaces_refuse_what_they_cannot_mean(build, message):
    with pytest.raises(InputError, match=message):
        Solver(plain(build()))


@pytest.mark.parametrize(
    ("space", "device", "message"),
    [
        (Grid((4, 4)), {"at": [0.5, 1.1]}, r"\(0.5, 1.1\) is outside.*y runs from 0 to 1"),
        (Grid((4, 4)), {"at": [0.5]}, "2 numbers"),
        (Grid((4, 4)), {"group": "top"}, "only a mesh has groups"),
        (Grid((4, 4)), {"regoin": "x < 1"}, "did you mean 'region'"),
        (Matrices(np.eye(3)), {"at": 1}, "coordinates"),
        (finite_elements(refinements=1), {"at": [0.5, 0.5]}, "outside the body"),
        (finite_elements(degree=2, refinements=1), {"at": [-0.3, 0.5]}, "is no node"),
    ],
)
def test_devices_without_a_place(space, device, message):
    with pytest.raises(InputError, match=rf"sensors\[0\]: .*{message}"):
        Solver(plain(space, sensors=device))


def test_a_name_is_found_however_its_accents_are_stored():
    source = part()
    source.cell_sets["Ko\u0308rper"] = source.cell_sets["core"]
    named = plain(Mesh(source), observation_region={"group": "K\u00f6rper"})
    assert Model(named).geometry["observed_measure"].sum() == pytest.approx(0.25)


def test_a_group_within_another_keeps_its_own_cells():
    materials = {"core": {"capacity": 7}, "soft": {"capacity": 2, "reaction": 1}, "body": {}}
    boundary = {"lid": Robin(100), "all": Neumann(), "top": Robin(10)}
    space = Model(plain(Mesh(part(), conductivity=1, capacity=3, materials=materials))).space
    assert space.mass.sparse.sum() == pytest.approx(7 * 0.25 + 2 * 0.75 + 3)
    assert space.stiffness.sparse.sum() == pytest.approx(1)
    space = Model(plain(Mesh(part(), boundary=boundary))).space
    assert space.stiffness.sparse.sum() == pytest.approx(110)


def test_groups_that_cross_are_refused_only_where_they_disagree():
    mesh = Mesh(part(), conductivity=1, materials={"soft": {"reaction": 1}})
    crossing = replace(mesh, materials=mesh.materials | {"middle": {"conductivity": 2}})
    assert Model(plain(crossing)).space.stiffness.sparse.sum() == pytest.approx(1)
    with pytest.raises(InputError, match="soft and material middle both give a reaction at"):
        Model(plain(replace(mesh, materials=mesh.materials | {"middle": {"reaction": 2}})))


def test_all_is_the_keyword_even_where_a_group_has_that_name():
    source = part()
    renamed = meshio.Mesh(source.points, source.cells, cell_sets={"all": source.cell_sets["top"]})
    with pytest.warns(SolverWarning, match="facets:all"):
        Solver(plain(Mesh(renamed, boundary={"all": Robin(1)})))
    for key, length in (("all", 6), ("facets:all", 2)):
        space = Model(plain(Mesh(renamed, boundary={key: Robin(1)}))).space
        assert space.stiffness.sparse.sum() == pytest.approx(length)


def test_a_forgotten_capacity_is_doubted():
    mesh = Mesh(part(), conductivity=1, materials={"soft": {"capacity": 2e6}})
    with pytest.warns(SolverWarning, match="no capacity for 32 elements.*'hard'"):
        Solver(plain(mesh))


def test_coefficients_may_be_arrays_on_the_nodes():
    x, y = part().points.T
    arrays = Mesh(part(), conductivity=1 + x, capacity=2 + y, boundary={"top": Robin(x, 1)})
    formulas = Mesh(part(), conductivity="1+x", capacity="2+y", boundary={"top": Robin("x", 1)})
    assert objective(plain(arrays)) == pytest.approx(objective(plain(formulas)), rel=1e-9)


@pytest.mark.filterwarnings("ignore::pint_mpi.SolverWarning")
def test_a_node_in_no_element_is_held_at_zero():
    source = part()
    stray = meshio.Mesh(
        np.r_[[[5.0, 5.0]], source.points], [("triangle", source.cells[0].data + 1)]
    )
    keys = {"boundary": {"all": Dirichlet(3)}}
    padded, whole = (Solver(plain(Mesh(s, **keys), source=2)).solve() for s in (stray, source))
    np.testing.assert_allclose(padded.state, np.c_[np.zeros(4), whole.state], atol=1e-9)


@pytest.mark.parametrize(("region", "measure"), [(None, 2), ("core", 0.25), ("top", 2), ("lid", 1)])
def test_the_result_says_where_the_target_counts(region, measure):
    source = part("tetra", 2, 2)
    found = Model(plain(Mesh(source), observation_region=region and {"group": region})).geometry
    assert found["observed_measure"].sum() == pytest.approx(measure)
    assert ("observed_facets" in found) == (region in ("top", "lid"))
    if region == "top":
        assert np.array_equal(found["observed"], source.points[:, 1] == 1)
        assert np.array_equal(np.unique(found["observed_facets"]), found["observed"].nonzero()[0])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("space", "heat_capacity"),
    [
        (Mesh(part("quad", 2, 2), capacity=3), 6),
        (Mesh(part("tetra", 1, 2), capacity="1 + x"), 4),
        (box((6, 5), capacity=2, boundary={"all": Neumann()}), 2 * 1.3 * 0.7),
        (finite_elements(refinements=1, fixed=False), 3),
    ],
)
def test_an_amplitude_is_a_power_and_a_sensor_reads_a_value(space, heat_capacity, seed):
    axes = len(Model(plain(space)).space.points.coordinates)
    position = np.random.default_rng(seed).uniform([0, -0.2, 0], [1, 0, 1])[:axes]
    if isinstance(space, Mesh):
        position = abs(position)
    devices = [{"at": position}, {"region": f"x < {position[0] + 0.3}"}]
    powers = {"lower": [2, 5], "upper": [2, 5]}
    problem = plain(space, initial="x - 2*y", sensors=devices[0], actuators=devices, **powers)
    solution = Solver(replace(problem, theta=1)).solve()
    assert solution.readings[0, 0] == pytest.approx(position[0] - 2 * position[1])
    mass = Model(problem).space.mass.sparse
    assert mass.sum() == pytest.approx(heat_capacity)
    assert (mass @ (solution.state[-1] - solution.state[0]).ravel()).sum() == pytest.approx(7)


@pytest.mark.parametrize(("shape", "order"), [("triangle", 1), ("tetra", 2), ("hexahedron", 1)])
def test_a_sensor_on_a_region_reads_its_mean_and_a_thin_one_its_faces(shape, order):
    sensors = [{"region": "x < 0.5"}, {"region": "y > 0.9999 and x > 1"}]
    problem = plain(Mesh(part(shape, order, 2)), sensors=sensors, initial="x + 10*y")
    assert Solver(problem).solve().readings[0] == pytest.approx([5.25, 11.5])


def scattered(seed=0):
    """Tetrahedra of all sizes in the unit cube."""
    random = np.random.default_rng(seed)
    points = np.stack(np.meshgrid(*[np.linspace(0, 1, 4)] * 3), axis=-1).reshape(-1, 3)
    inner = (points > 0) & (points < 1)
    points += inner * random.uniform(-0.12, 0.12, points.shape)
    cells = Delaunay(points).simplices
    volumes = abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))
    return Mesh(meshio.Mesh(points, [("tetra", cells[volumes > 1e-12])]))


def centre(mesh, region):
    model = Model(plain(mesh, sensors={"region": region}))
    return (model.observation.devices @ mesh.source.points)[0], model.space.points.warnings


@pytest.mark.parametrize("thickness", [1e-6, 1e-3, 0.01, 0.02, 0.03, 0.05, 0.3])
def test_a_layer_of_any_thickness_is_spread_over_its_whole_face(thickness):
    found, doubts = centre(scattered(), f"z > 1 - {thickness}")
    assert found == pytest.approx([0.5, 0.5, 1 - thickness / 2], abs=0.02)
    assert not doubts


def test_a_thin_rod_is_in_its_place_and_a_foil_inside_is_doubted():
    found, doubts = centre(scattered(), "hypot(y - 0.4, z - 0.3) < 0.06")
    assert found == pytest.approx([0.5, 0.4, 0.3], abs=0.01)
    assert not doubts
    mesh = scattered()
    height = mesh.source.points[21, 2]  # an inner node's, from which the foil is followed
    found, doubts = centre(mesh, f"abs(z - {height}) < 2e-3")
    assert found == pytest.approx([0.5, 0.5, height], abs=0.02)
    assert not doubts
    assert "spread unevenly" in centre(mesh, f"abs(z - {height}) < 2e-5")[1][0]


def test_a_load_is_a_source_that_is_already_assembled():
    space = finite_elements(refinements=2, fixed=False)
    problem = rough(space)
    assembled = replace(problem, source=0, load=problem.source @ space.mass)
    assert objective(assembled) == pytest.approx(objective(problem), rel=1e-9)


def test_a_fixed_value_that_cannot_reach_the_body_is_doubted():
    space = finite_elements(refinements=2)
    keep = sp.diags_array(1.0 - space.fixed)
    with pytest.warns(SolverWarning, match="fixed_value: it cannot reach"):
        Solver(plain(replace(space, stiffness=keep @ space.stiffness @ keep, fixed_value=1)))


def test_a_variant_of_a_grid_may_use_the_other_name():
    variant = replace(Grid(4, diffusion=2), conductivity=3)
    assert (variant.diffusion, variant.conductivity) == (1, 3)
    back = replace(variant, diffusion="1 + x")
    assert (back.diffusion, back.conductivity) == ("1 + x", None)
    with pytest.raises(InputError, match="only one"):
        replace(variant, diffusion=4, conductivity=5)
