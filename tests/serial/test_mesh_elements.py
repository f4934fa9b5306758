"""Integrals, point values and convection on meshes, against closed forms and scikit-fem's forms."""

import meshio
import numpy as np
import pytest
import skfem
from meshes.boxes import CELLS, box, swirl
from scipy.sparse.linalg import spsolve
from skfem.helpers import dot, grad

from pint_mpi import InputError
from pint_mpi._mesh import read_body, region_integrals
from pint_mpi._optimality.ports import _lump
from pint_mpi._space.operators import Compressed

each_type = pytest.mark.parametrize("cell_type", CELLS)


def held_solution(body, matrix, load, held, values):
    free = np.setdiff1d(np.arange(len(body.nodes)), held)
    y = np.zeros(len(body.nodes))
    y[held] = values[held]
    y[free] = spsolve(matrix[free][:, free].tocsc(), (load - matrix @ y)[free])
    return y


@each_type
def test_volume_skin_and_moments_of_a_distorted_box(cell_type):
    body = read_body(box(cell_type, 3, swirl), scale=2)
    d, x, whole = body.dimension, body.nodes[:, 0], body.whole
    assert whole.measure == pytest.approx(2**d, rel=1e-13)
    assert body.skin.measure == pytest.approx(d * 2**d, rel=1e-13)
    assert whole.load() @ x == pytest.approx(2**d, rel=1e-7)
    assert x @ whole.mass() @ x == pytest.approx(2**d * 4 / 3, rel=1e-6)
    assert x @ body.skin.mass() @ x == pytest.approx(2**d * (2 + (d - 1) * 4 / 3), rel=1e-13)
    assert x @ whole.stiffness(3) @ x == pytest.approx(3 * 2**d, rel=1e-12)
    assert np.linalg.eigvalsh(whole.mass().toarray())[0] > 0
    for cells in (whole, body.skin):
        lumped = _lump(Compressed(cells.mass())).diagonal
        assert lumped[cells.nodes].min() > 0
        assert lumped.sum() == pytest.approx(cells.measure)


@each_type
def test_the_mass_is_exact_and_polynomials_pass_the_patch_test(cell_type):
    body = read_body(box(cell_type, 2))
    p, (x, y) = body.order, body.nodes.T[:2]
    assert x**p @ body.whole.mass() @ y**p == pytest.approx(1 / (p + 1) ** 2, rel=1e-13)
    assert x**p @ body.whole.mass() @ x**p == pytest.approx(1 / (2 * p + 1), rel=1e-13)
    exact = x**p + 2 * y
    load = body.whole.load(-p * (p - 1))
    solved = held_solution(body, body.whole.stiffness(), load, body.skin.nodes, exact)
    assert solved == pytest.approx(exact, abs=1e-13)


@pytest.mark.parametrize("mesh_type", [skfem.MeshTri, skfem.MeshQuad, skfem.MeshTet])
def test_matrices_are_those_of_scikit_fem(mesh_type):
    name = {skfem.MeshTri: "triangle", skfem.MeshQuad: "quad", skfem.MeshTet: "tetra"}[mesh_type]
    source = box(name, 3, swirl)
    mesh = mesh_type(source.points.T.copy(), source.cells[0].data.T.copy())
    body, basis = read_body(source), skfem.Basis(mesh, mesh.elem(), intorder=2)

    def c(q):
        return 2 + np.sin(q.points[:, 0])

    def form(integrand):
        return skfem.BilinearForm(lambda u, v, w: (2 + np.sin(w.x[0])) * integrand(u, v))

    along_y = body.whole.convection([0, 0.5, 0][: body.dimension], c, 1)
    skin = skfem.FacetBasis(mesh, mesh.elem(), intorder=2)
    for ours, theirs in [
        (body.whole.mass(c), form(lambda u, v: u * v).assemble(basis)),
        (body.whole.stiffness(c), form(lambda u, v: dot(grad(u), grad(v))).assemble(basis)),
        (along_y, form(lambda u, v: 0.5 * grad(u)[1] * v).assemble(basis)),
        (body.skin.mass(c), form(lambda u, v: u * v).assemble(skin)),
    ]:
        assert abs(ours - theirs).max() < 1e-13


@pytest.mark.slow
@each_type
def test_a_resolved_flow_converges_at_the_elements_order(cell_type):
    def exact(q):
        return np.exp(q.points @ slope)

    def conductivity(q):
        return 1 + q.points[:, 0]

    def source(q):
        return exact(q) * (2 * flow @ slope - slope[0] - conductivity(q) * (slope @ slope))

    errors, d = [], CELLS[cell_type]().GetCellDimension()
    slope, flow = np.array([1.0, -0.7, 0.5])[:d], np.array([0.5, 0.3, -0.2])[:d]
    for n in (8, 16) if d == 2 else (3, 6):
        body = read_body(box(cell_type, n, swirl))
        whole, q = body.whole, body.whole.quadrature()
        matrix = whole.stiffness(conductivity) + whole.convection(flow, 2, conductivity)
        nodal = np.exp(body.nodes @ slope)
        y = held_solution(body, matrix, whole.load(source), body.skin.nodes, nodal)
        errors.append(np.sqrt(q.weights @ (q.interpolate(y) - exact(q)) ** 2))
    assert np.log2(errors[0] / errors[1]) > body.order + 0.8


@pytest.mark.slow
@each_type
@pytest.mark.parametrize("conductivity", [1e-2, 1e-9])
def test_an_unresolved_flow_leaves_no_wiggles_upstream(cell_type, conductivity):
    """From 0 at the inlet to 1 at the outlet, in a layer that is thinner than a cell."""
    d = CELLS[cell_type]().GetCellDimension()
    body = read_body(box(cell_type, 8 if d == 2 else 6, swirl))
    x, whole = body.nodes[:, 0], body.whole
    matrix = whole.stiffness(conductivity) + whole.convection([0.5, 0, 0][:d], 2, conductivity)
    y = held_solution(body, matrix, 0 * x, np.flatnonzero(np.isin(x, [0, 1])), x)
    assert y.min() > -0.1 and y.max() < 1.001
    assert np.abs(y[x < 0.4]).max() < 0.05


@each_type
def test_stabilising_conserves_heat_and_only_damps(cell_type):
    body = read_body(box(cell_type, 2, swirl))
    flow = [1, 0.4, -0.3][: body.dimension]
    added = (body.whole.convection(flow, 1, 1e-3) - body.whole.convection(flow, 1, 1)).toarray()
    assert added == pytest.approx(added.T) and added.sum(axis=0) == pytest.approx(0)
    assert np.linalg.eigvalsh(added)[0] > -1e-13 and added.trace() > 0.1


@each_type
def test_a_coefficient_may_jump_at_the_elements_faces(cell_type):
    whole = read_body(box(cell_type, 2)).whole
    assert whole.mass(lambda q: q.points[:, 0] < 0.5).sum() == pytest.approx(0.5)
    assert whole.mass(lambda q: q.points[:, 0] <= 0.5).sum() == pytest.approx(0.5)


@each_type
def test_numbering_orientation_and_units_do_not_matter(cell_type):
    rng = np.random.default_rng(len(cell_type))
    mesh = box(cell_type, 2, swirl)
    body, d = read_body(mesh), mesh.points.shape[1]
    order, scale = rng.permutation(len(mesh.points)), 10.0 ** rng.integers(-20, 20)
    turn = np.linalg.qr(rng.normal(size=(d, d)))[0]
    turn[0] *= -np.linalg.det(turn)  # a reflection, which inverts every element
    rows = rng.permutation(np.argsort(order)[mesh.cells[0].data])
    other = read_body(meshio.Mesh((mesh.points[order] + 100) @ turn, [(cell_type, rows)]), scale)
    flow = rng.normal(size=d)
    for power, ours, theirs in [
        (d, body.whole.mass(), other.whole.mass()),
        (d - 1, body.skin.mass(), other.skin.mass()),
        (d - 2, body.whole.stiffness(), other.whole.stiffness()),
        (d - 1, body.whole.convection(flow, 1, 0), other.whole.convection(flow @ turn, 1, 0)),
    ]:
        assert abs(ours[order][:, order] - theirs / scale**power).max() < 1e-10 * abs(ours).max()


def test_sums_over_many_chunks_and_over_parts_agree():
    body = read_body(box("hexahedron20", 9, swirl))
    left = body.whole.where(body.whole.centres[:, 0] < 0.4)
    stiffness, x = body.whole.stiffness(), body.nodes[:, 0]
    right = body.whole - left
    assert (len(left & right), len(left | right)) == (0, 9**3)
    assert abs(left.stiffness() + right.stiffness() - stiffness).max() < 1e-13
    assert abs(stiffness - stiffness.T).max() == 0
    twice = body.whole.mass(lambda q: q.interpolate(x)) + body.whole.mass(lambda q: q.points[:, 0])
    assert twice.sum() == pytest.approx(1)
    assert (left & right).mass().nnz == 0 and (left & right).quadrature().points.shape == (0, 3)


@each_type
def test_point_values_inside_and_on_the_surface(cell_type):
    rng = np.random.default_rng(1)
    body = read_body(box(cell_type, 2, swirl), scale=1e-3)
    d = body.dimension
    for position in [*rng.random((6, d)), np.ones(d), np.array([1 + 1e-15, 0.3, 0.8])[:d]]:
        row = body.probe(1e-3 * position)
        assert (row @ body.nodes)[0] == pytest.approx(1e-3 * position, abs=1e-15)
        assert np.abs(row.data).sum() <= 5  # no extrapolation from another element
    with pytest.raises(InputError, match=r"\(0.0010001, 0.0005.*outside the body"):
        body.probe([1.0001e-3, 5e-4, 5e-4][:d])


def test_a_curved_element_holds_points_beyond_its_nodes_and_not_those_in_its_hollow():
    points = [[0, 0], [1, 0.4], [0, 2], [0.5, -0.1], [0.5, 1.2], [0.1, 1]]
    body = read_body(meshio.Mesh(points, [("triangle6", [range(6)])]))
    assert (body.probe([0.33, -0.13]) @ body.nodes)[0] == pytest.approx([0.33, -0.13])
    with pytest.raises(InputError, match="outside"):
        body.probe([0.05, 1])


@pytest.mark.parametrize("position", [[0.5], [0.5, np.nan], "middle", [0.5, 0.5, 1], [1e300, 0]])
def test_a_bad_position_is_refused(position):
    body = read_body(box("quad", 1, lambda p: np.insert(p, 2, 0, axis=1)))
    assert body.probe([0.5, 0.5, 0]).data == pytest.approx(0.25)
    with pytest.raises(InputError, match="position"):
        body.probe(position)


@pytest.mark.parametrize("axis", range(3))
def test_a_flat_mesh_in_any_coordinate_plane_has_two_coordinates(axis):
    body = read_body(box("triangle", 2, lambda p: np.insert(p * [2, 3], axis, 7, axis=1)))
    assert body.nodes.max(axis=0).tolist() == [2, 3]
    assert body.skin.measure == pytest.approx(10)


SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
CORNER = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]]
BENT = [[0, 0], [1, 0], [0, 1], [0.5, 0.6], [0.5, 0.5], [0, 0.5]]
FAULTS = {
    r"triangle element at \(.*degenerate": (
        [[0, 0], [0.1, 0.3], [0.3, 0.9]],
        {"triangle": [[0, 1, 2]]},
    ),
    r"tetra element at \(.*degenerate": ([*CORNER[:3], [0.3, 0.3, 1e-15]], {"tetra": [range(4)]}),
    r"quad element at \(.*degenerate": (SQUARE, {"quad": [[0, 1, 2, 2]]}),
    r"quad element at \(.*tangled": (SQUARE, {"quad": [[0, 1, 3, 2]]}),
    r"triangle6 element at \(.*tangled": (BENT, {"triangle6": [range(6)]}),
    r"same side of the facet at \(": (SQUARE, {"triangle": [[0, 1, 2], [1, 0, 3]]}),
    r"at \(.*duplicate": (CORNER, {"tetra": [[0, 1, 2, 3], [3, 1, 2, 0]]}),
    "node 2 .*not finite": ([[0, 0], [np.nan, 0], [0, 1]], {"triangle": [[0, 1, 2]]}),
    "has the node -1": (SQUARE, {"triangle": [[0, 1, -1]]}),
    "Shells are not supported": (CORNER, {"triangle": [[0, 1, 2], [0, 1, 3]]}),
    "wedge elements": (CORNER * 2, {"tetra": [range(4)], "wedge": [range(6)]}),
    "pyramid elements": (CORNER * 2, {"pyramid": [range(5)]}),
    "first and second order": (BENT, {"triangle": [range(3)], "triangle6": [range(6)]}),
    "faces do not fit": (CORNER * 2, {"tetra": [range(4)], "hexahedron": [range(8)]}),
    "no surface or volume elements": (SQUARE, {"line": [[0, 1]]}),
}


@pytest.mark.parametrize("message", FAULTS)
@pytest.mark.parametrize("scale", [1e-12, 1, 1e9])
def test_bad_elements_are_refused_in_any_units(message, scale):
    with pytest.raises(InputError, match=message):
        read_body(meshio.Mesh(*FAULTS[message]), scale)


@each_type
def test_thin_elements_far_from_the_origin_are_not_degenerate(cell_type):
    mesh = box(cell_type, 2)
    mesh.points[:, 0] *= 1e-7
    mesh.points += 100
    assert read_body(mesh).whole.measure == pytest.approx(1e-7, rel=1e-6)


def test_parts_that_were_meshed_apart_are_warned_of():
    points = [*SQUARE, [1, 0], [2, 0], [2, 1], [1, 1]]
    (apart,) = read_body(meshio.Mesh(points, {"quad": [range(4), range(4, 8)]})).warnings
    (cracked,) = read_body(meshio.Mesh(points, {"quad": [range(4), [1, 5, 6, 7]]})).warnings
    assert "2 pieces" in apart and "two nodes at (1, 1)" in cracked
    assert not read_body(meshio.Mesh(points, {"quad": [range(4), [1, 5, 6, 2]]})).warnings


@each_type
def test_a_region_that_cuts_the_elements_has_its_volume_and_centre(cell_type):
    body = read_body(box(cell_type, 2))
    weights, is_resolved = region_integrals(body, lambda x: x[:, 0] + x[:, 1] < 0.8)
    assert is_resolved
    assert weights.sum() == pytest.approx(0.32, rel=0.02)
    assert weights @ body.nodes[:, 0] / weights.sum() == pytest.approx(0.8 / 3, rel=0.02)
    weights, _ = region_integrals(body, lambda x: x[:, 0] <= 0.5)
    assert weights == pytest.approx(body.whole.load(lambda q: q.points[:, 0] < 0.5), abs=1e-14)
