"""What the figure shows, and where."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import colormaps
from samples import DEVICES, FLAT_CELLS, SOLID_CELLS, TIME, add, lopsided, saved, stored, vtk_mesh

from pint_mpi import Mesh, Neumann, Problem, plot
from pint_mpi._storage.results import open_result
from pint_mpi._views import canvas as canvas_module
from pint_mpi._views.body import Body
from pint_mpi._views.figure import draw
from pint_mpi._views.maps import Maps
from pint_mpi._views.result import Result
from pint_mpi._views.sheets import cut

from problems import box, part


@pytest.fixture(autouse=True)
def few_pixels(monkeypatch):
    monkeypatch.setattr(canvas_module, "PIXELS", 96)


def maps(path, asked=None):
    """The caption, and the rows at t = 1 by name."""
    with open_result(Path(path)) as file:
        found = Maps(Result(file), [2], asked)
    return found.caption, {row.name: row for row in found.rows}


def figure(path, times=(1.0,)):
    with open_result(Path(path)) as file:
        return draw(Result(file), times, None)


def panel(drawn, title):
    return next(axes for axes in drawn.axes if axes.get_title().startswith(title))


def pixels(row):
    """A row's image, and the two coordinates of its pixels' centres."""
    image, (left, right, bottom, top) = row.canvas.raster(row.frames[0]), row.canvas.extent
    across = np.linspace(left, right, 2 * image.shape[1] + 1)[1::2]
    up = np.linspace(bottom, top, 2 * image.shape[0] + 1)[1::2]
    return image, *np.meshgrid(across, up)


def area(sheet):
    a, b, c = sheet.points[sheet.triangles].transpose(1, 0, 2)
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2


def linear(points):
    return np.tile(points @ [1, 10, 100][: points.shape[1]], (len(TIME), 1))


def top_facets(points, elements):
    """Of first-order hexahedra."""
    return elements[(points[elements[:, 4:], 2] == 2).all(axis=1), 4:]


def test_the_figure_shows_the_right_slice_of_a_grid(tmp_path):
    problem = Problem(box((5, 3, 4)), horizon=2, steps=4, gamma=1, target=lopsided)
    _, path = saved(problem, tmp_path, method="direct")
    add(path, observed=np.ones((6, 4, 5)))
    caption, rows = maps(path, (1, 0.45))
    image, x, z = pixels(rows["target"])
    assert caption == "on the slice y = 0.5"
    np.testing.assert_allclose(image, lopsided(1, x, 0.5, z))


@pytest.mark.parametrize("kind", SOLID_CELLS)
def test_a_slice_has_no_holes_between_nodes_on_them_or_on_a_face(kind, tmp_path):
    points, elements = vtk_mesh(kind)
    path = stored(tmp_path, points, elements, state=linear(points))
    for z in (0, 0.3, 0.5, 1, 1 + 1e-13, 2):
        image, x, y = pixels(maps(path, (2, z))[1]["state"])
        np.testing.assert_allclose(image, x + 10 * y + 100 * z)


@pytest.mark.parametrize("kind", SOLID_CELLS)
@pytest.mark.parametrize("seed", range(3))
def test_the_sections_of_warped_elements_tile_the_plane(kind, seed):
    rng, (points, elements) = np.random.default_rng(seed), vtk_mesh(kind)
    points += rng.uniform(-0.04, 0.04, points.shape) * ((points > 0) & (points < [4, 3, 2]))
    scale = 10.0 ** rng.integers(-9, 9)
    body = Body(scale * points, elements)
    for axis, whole in enumerate((6, 8, 12)):
        sheet = cut(body, axis, scale * rng.uniform(0.1, 0.4))
        assert area(sheet) == pytest.approx(whole * scale**2, rel=1e-9, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("kind", FLAT_CELLS)
@pytest.mark.parametrize("normal", [None, 0, 1, 2])
def test_a_flat_mesh_is_drawn_whole_through_all_its_nodes(kind, normal, tmp_path):
    flat, elements = vtk_mesh(kind)
    points = flat if normal is None else np.insert(flat, normal, 0.7, axis=1)
    caption, rows = maps(stored(tmp_path, points, elements, state=linear(flat)))
    image, across, up = pixels(rows["state"])
    np.testing.assert_allclose(image, across + 10 * up)
    sheet = rows["state"].canvas.sheet
    assert (caption, len(sheet.points), area(sheet)) == ("", len(points), pytest.approx(12))


def test_later_nodes_in_another_order_are_left_out(tmp_path):
    points, elements = vtk_mesh("triangle6")
    _, rows = maps(stored(tmp_path, points, elements[:, [0, 1, 2, 4, 5, 3]]))
    sheet = rows["state"].canvas.sheet
    assert (len(sheet.points), area(sheet)) == (20, pytest.approx(12))


def test_a_gap_stays_empty_and_a_slice_in_it_moves_to_the_nearest_part(tmp_path):
    points, elements = vtk_mesh("hexahedron")
    path = stored(tmp_path, points, elements[points[elements, 1].min(axis=1) != 1])
    image, _, y = pixels(maps(path)[1]["state"])
    assert np.array_equal(np.isnan(image), (y > 1) & (y < 2))
    assert maps(path, (1, 1.6))[0] == "on the slice y = 2"


@pytest.mark.parametrize("has_facets", [True, False])
def test_the_observed_face_is_shown_and_the_target_nowhere_else(has_facets, tmp_path):
    points, elements = vtk_mesh("hexahedron")
    facets = {"observed_facets": top_facets(points, elements)} if has_facets else {}
    path = stored(tmp_path, points, elements, observed=points[:, 2] == 2, **facets)
    caption, rows = maps(path)
    image, x, _ = pixels(rows["misfit"])
    assert caption == "on the observed face, z = 2"
    np.testing.assert_allclose(image, x)
    caption, rows = maps(path, (2, 1.9))
    assert "does not count" in caption
    assert list(rows) == ["state", "control"]
    edge = maps(path, (0, 1.5))[1]["target"]
    assert edge.as_dots
    assert np.array_equal(np.isfinite(edge.frames[0]), edge.canvas.sheet.points[:, 2] == 2)


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "order"), [("tetra", 2), ("hexahedron", 1)])
def test_a_solved_part_is_shown_on_its_groups_of_facets(shape, order, tmp_path):
    problem = Problem(
        Mesh(part(shape, order, cells=2)),
        horizon=2,
        steps=4,
        gamma=1,
        target="x + 10*z",
        observation_region={"group": "lid"},
        control_region={"group": "right"},
    )
    caption, rows = maps(saved(problem, tmp_path)[1])
    image, x, z = pixels(rows["target"])
    assert (caption, rows["target"].canvas.extent) == ("on the observed face, y = 1", (0, 1, 0, 1))
    np.testing.assert_allclose(image, x + 10 * z)
    assert rows["control"].canvas.place == "on the controlled face, x = 2"
    assert (pixels(rows["control"])[0] > 0).all()


def test_a_grid_is_cut_through_its_observed_region(tmp_path):
    space = box((13, 7, 9), boundary={"all": Neumann(0)})
    _, path = saved(Problem(space, horizon=2, steps=4, gamma=1, target=lopsided), tmp_path)
    observed = np.zeros((14, 8, 10))
    observed[2:9, :, 6:9] = 1
    add(path, observed=observed)
    caption, rows = maps(path)
    image, x, _ = pixels(rows["target"])
    assert caption == "on the slice z = 0.8"
    assert np.array_equal(np.isfinite(image), (x > 0.2) & (x < 0.8))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["tetra10", "hexahedron"])
def test_every_face_of_an_observed_skin_can_be_seen(kind, tmp_path):
    points, elements = vtk_mesh(kind)
    points[:, 2] *= 1.5
    skin = ((points == 0) | (points == [4, 3, 3])).any(axis=1)
    canvas = maps(stored(tmp_path, points, elements, observed=skin))[1]["misfit"].canvas
    seen = np.stack([canvas.raster(c)[canvas.raster.owner >= 0] for c in canvas.sheet.points.T], 1)
    on_faces = np.hstack([np.isclose(seen, 0), np.isclose(seen, [4, 3, 3])])
    assert on_faces.any(axis=1).all()
    assert on_faces.mean(axis=0).min() > 0.05


def test_a_boundary_control_is_visible(tmp_path):
    points, elements = vtk_mesh("hexahedron")
    control = linear(points)[1:] * (points[:, 0] == 4)
    row = maps(stored(tmp_path, points, elements, control=control))[1]["control"]
    image, y, z = pixels(row)
    assert row.canvas.place == "on the controlled face, x = 4"
    np.testing.assert_allclose(image, 4 + 10 * y + 100 * z)
    points, elements = vtk_mesh("quad")
    drawn = figure(
        stored(tmp_path, points, elements, control=linear(points)[1:] * (points[:, 0] == 4))
    )
    dots = next(axes for axes in drawn.axes if axes.get_label() == "control").collections[-1]
    assert dots.get_offsets().tolist() == [[4, 0], [4, 1], [4, 2], [4, 3]]


def test_three_kelvin_at_180_degrees_fill_the_misfit_s_scale(tmp_path):
    points, elements = vtk_mesh("quad")
    target = np.full((5, len(points)), 180.0)
    state = target + 1.5 * (points[:, 0] - 2)
    state[0] = 20
    drawn = figure(stored(tmp_path, points, elements, target=target, state=state), [0, 1])
    image = [axes for axes in drawn.axes if axes.get_label() == "misfit"][1].images[0].get_array()
    np.testing.assert_allclose(image[9, [0, -1]] / 255, colormaps["RdBu_r"]([0.0, 1.0]), atol=0.03)


def test_the_curves_are_the_observed_mean_and_extremes(tmp_path):
    points, elements = vtk_mesh("quad")
    x, y = points.T
    observed = (y == 0) & (x >= 1)
    path = stored(tmp_path, points, elements, observed=observed, observed_measure=observed * x)
    drawn = figure(path)
    state, target, *_ = (line.get_ydata() for line in panel(drawn, "state where").lines)
    np.testing.assert_allclose([state, target], [TIME + 6, TIME + 3])  # Σ x² / Σ x = 3
    band = panel(drawn, "state − target").collections[0].get_paths()[0].vertices
    assert set(band[:, 1]) == {1, 4}


def test_the_limits_are_drawn_against_the_extremes_where_they_apply(tmp_path):
    points, elements = vtk_mesh("quad")
    upper = np.where(points[:, 1] == 0, 20 + TIME[:, None], np.inf)
    upper[2] = np.inf
    lower = np.where(points[:, 1] == 3, 50, -np.inf)
    path = stored(tmp_path, points, elements, state_upper=upper, state_lower=lower)
    found = [line.get_ydata() for line in panel(figure(path), "state where it is").lines]
    when, always = np.array([np.nan, 1, np.nan, 1, 1]), np.array([np.nan, 1, 1, 1, 1])
    expected = [when * (TIME + 8), when * (TIME + 20), always * (TIME + 90), always * 50]
    np.testing.assert_allclose(found, expected)


def test_a_line_shows_the_target_only_where_it_counts(tmp_path):
    x = np.array([[3.0], [0], [1], [2], [4]])
    elements = np.array([[1, 2], [2, 3], [3, 0], [0, 4]])
    drawn = figure(stored(tmp_path, x, elements, observed=[0, 1, 1, 0, 1]))
    _, target, dots = drawn.axes[0].lines
    np.testing.assert_equal(target.get_ydata(), [1, 2, np.nan, np.nan, 5])
    assert dots.get_xydata().tolist() == [[4, 5]]


def test_the_figure_shows_devices_with_their_targets_and_bounds(tmp_path):
    solution, path = saved(DEVICES, tmp_path)
    drawn = figure(path, None)
    readings, amplitudes = panel(drawn, "sensor"), panel(drawn, "actuator")
    curves = [
        solution.readings[:, 0],
        DEVICES.target[:, 0],
        solution.readings[:, 1],
        DEVICES.target[:, 1],
    ]
    assert np.array_equal([line.get_ydata() for line in readings.lines], curves)
    assert np.array_equal(
        [stairs.get_data().values for stairs in amplitudes.patches], solution.control.T
    )
    assert [line.get_ydata()[0] for line in amplitudes.lines] == [1, 2, 3]
    upper = np.arange(21.0).reshape(7, 3)
    add(path, step_upper=upper, step_lower=np.full((7, 3), -np.inf))
    lines = panel(figure(path, None), "actuator").lines
    assert np.array_equal([line.get_ydata()[::2] for line in lines], upper.T)
    assert np.array_equal(lines[0].get_xdata()[::2], solution.time[:-1])


def test_names_stay_text(tmp_path):
    _, path = saved(DEVICES, tmp_path)
    add(path, actuator_names=["_left", r"$\bad^$", ""], sensor_names=["<a> & é", "x\x01y"])
    output = tmp_path / "figure.svg"
    assert plot.main([path, "--times", "0", "--output", str(output)]) == 0
    ElementTree.parse(output)
    drawn = figure(path, None)
    legends = [panel(drawn, title).get_legend() for title in ("actuator", "sensor")]
    names = [text.get_text() for legend in legends for text in legend.get_texts()]
    assert names == ["_left", r"$\bad^$", "actuator 3", "<a> & é", "x y"]


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_a_run_that_broke_down_has_a_picture(value, tmp_path):
    points, elements = vtk_mesh("quad")
    broken = np.full((5, len(points)), value)
    path = stored(
        tmp_path, points, elements, state=broken, control=broken[1:], residuals=[1, value * value]
    )
    assert plot.main([path, "--times", "1"]) == 0


@pytest.mark.parametrize("scale", [1, -1e3])
def test_no_label_leaves_the_figure(scale, tmp_path):
    """Ticks that follow a panel's size would get longer labels once the layout had enlarged it."""
    solution, path = saved(DEVICES, tmp_path)
    ramp = np.linspace(20, 36.5, solution.readings.size).reshape(solution.readings.shape)
    add(path, readings=scale * ramp, target=scale * ramp)
    drawn = figure(path, None)
    drawn.draw_without_rendering()
    drawn.set_layout_engine("none")
    ink, page = drawn.get_tightbbox(), drawn.bbox_inches
    assert (ink.min >= page.min).all()
    assert (ink.max <= page.max).all()


def test_a_uniform_target_is_written_where_it_counts(tmp_path):
    points, elements = vtk_mesh("quad")
    target = np.full((len(TIME), len(points)), 35.0)
    path = stored(tmp_path, points, elements, target=target, observed=points[:, 0] > 2.5)
    (note,) = figure(path).axes[0].texts
    assert note.get_text() == "35"
    assert note.get_transform() is note.axes.transData
    assert note.get_position()[0] > 2.5
