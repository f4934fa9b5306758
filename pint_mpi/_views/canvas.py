"""A sheet on paper: a coordinate plane with its axes, or any other surface seen at a slant."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.text import OffsetFrom

from .._types import Array
from .raster import Raster
from .sheets import Sheet, fills

PIXELS = 480  # along the longer side
BARE, EDGE = (0.88, 0.88, 0.88, 1), (0.25, 0.25, 0.25, 1)  # the body where it has no value
CREASE = np.cos(np.radians(35))


class Canvas(ABC):
    """`positions` are the sheet's points on paper, with their depth. `place` is for a caption."""

    def __init__(self, sheet: Sheet, positions: Array, place: str, to_scale: bool) -> None:
        self.sheet, self.positions, self.place = sheet, positions, place
        low, size = positions.min(axis=0), np.ptp(positions, axis=0)
        size[size == 0] = size.max() or 1
        self.extent = (low[0], low[0] + size[0], low[1], low[1] + size[1])
        self.ratio = float(size[1] / size[0])
        if not to_scale and not 0.15 <= self.ratio <= 3:
            self.ratio = float(np.clip(self.ratio, 0.4, 1.5))
        pixels = np.ceil(PIXELS * np.array([1, self.ratio]) / max(1, self.ratio)).astype(int)
        self.raster = Raster((positions - low) / size * [*pixels, 1], sheet.triangles, *pixels)
        self.edges = np.zeros(self.raster.owner.shape, bool)

    def values(self, nodal: Array, region: Array | None = None) -> Array:
        """At the sheet's points; NaN outside a region."""
        values = self.sheet.weights @ nodal
        values[np.isinf(values)] = np.nan
        return values if region is None else np.where(self.sheet.within(region), values, np.nan)

    def has_area(self, region: Array) -> bool:
        return fills([self.sheet.triangles], self.sheet.within(region))

    def draw(self, axes: Axes, values: Array, colours: ScalarMappable, as_dots: bool) -> None:
        """Dots show values that fill no area, such as those on a boundary."""
        image = self.raster(np.full_like(values, np.nan) if as_dots else values)
        picture = colours.to_rgba(np.ma.masked_invalid(image))
        picture[np.isnan(image)] = BARE
        picture[self.raster.owner < 0] = (1, 1, 1, 0)
        picture[self.edges] = EDGE
        axes.imshow((255 * picture).astype(np.uint8), origin="lower", extent=self.extent)
        axes.set(aspect="auto", box_aspect=self.ratio, autoscale_on=False)
        if as_dots:
            shown = ~np.isnan(values)
            x, y, _ = self.positions[shown].T
            style: dict[str, Any] = {
                "lw": 0,
                "clip_on": False,
                "zorder": 3,
                "snap": False,
                "rasterized": True,
            }
            size = np.clip(2e4 / max(len(x), 1), 2, 30)
            axes.scatter(x, y, 1.6 * size, [EDGE], **style)
            axes.scatter(x, y, size, colours.to_rgba(values[shown]), **style)

    @abstractmethod
    def label(self, axes: Axes, is_first: bool, is_lowest: bool) -> None:
        """Say which way the coordinates run, in a row's first panel and in the lowest row."""


class Plane(Canvas):
    """Seen along one coordinate axis."""

    def __init__(self, sheet: Sheet, axis: int, place: str) -> None:
        kept = [k for k in range(3) if k != axis]
        super().__init__(sheet, sheet.points[:, [*kept, axis]], place, to_scale=False)
        self.names = ["xyz"[k] for k in kept]
        covered = np.pad(self.raster.owner >= 0, 1, mode="edge")
        beside = covered[2:, 1:-1] | covered[:-2, 1:-1] | covered[1:-1, 2:] | covered[1:-1, :-2]
        self.edges = beside & (self.raster.owner < 0)

    def label(self, axes: Axes, is_first: bool, is_lowest: bool) -> None:
        axes.locator_params(nbins=4)
        axes.tick_params(labelleft=is_first, labelbottom=is_lowest)
        axes.set(xlabel=self.names[0] if is_lowest else "", ylabel=self.names[1] * is_first)


class Slant(Canvas):
    """Seen from above a corner of its box, and also from the opposite one if that shows more."""

    def __init__(self, sheet: Sheet, place: str) -> None:
        normals = _normals(sheet)
        corners = np.array([[0.6, -1, 0.9], [-0.6, -1, 0.9], [1, -0.6, 0.9], [1, 0.6, 0.9]])
        eye = corners[(0.9 ** np.arange(4) * np.abs(normals @ corners.T).sum(axis=0)).argmax()]
        right = np.cross([0, 0, 1], eye)
        frame = np.array([right, np.cross(eye, right), -eye])
        self.frame = frame / np.linalg.norm(frame, axis=1, keepdims=True)
        front = (sheet.points - sheet.points.mean(axis=0)) @ self.frame.T
        super().__init__(sheet, front, place, to_scale=True)
        pixel = (self.extent[1] - self.extent[0]) / self.raster.owner.shape[1]
        seen = (self.raster.owner >= 0).sum() * pixel**2
        if seen < 0.9 * np.abs(normals @ self.frame[2]).sum() / 2:
            back = front * [-1, 1, -1]
            back[:, 0] += front[:, 0].min() + front[:, 0].max()
            if self.ratio < 0.8:
                back[:, 1] -= 1.05 * np.ptp(front[:, 1])
            else:
                back[:, 0] += 1.05 * np.ptp(front[:, 0])
            place = f"{place}, from above and from below"
            super().__init__(sheet.twice(), np.vstack([front, back]), place, to_scale=True)
        self.edges = self._creases()

    def _creases(self) -> Array:
        """The pixels where the surface ends, folds or passes behind itself."""
        owner = np.pad(self.raster.owner, 1, constant_values=-1)
        normals = _normals(self.sheet)
        normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
        depth = np.pad(np.nan_to_num(self.raster.depth, posinf=-1), 1, constant_values=-1)
        edges = np.zeros(owner.shape, bool)
        for axis in (0, 1):
            other = np.roll(owner, 1, axis)
            folds = np.abs((normals[owner] * normals[other]).sum(axis=-1)) < CREASE
            jumps = np.abs(depth - np.roll(depth, 1, axis)) > 0.04
            edges |= (owner != other) & (folds | jumps)
        return edges[1:-1, 1:-1]

    def label(self, axes: Axes, is_first: bool, is_lowest: bool) -> None:
        axes.set_axis_off()
        if not is_first:
            return
        arrow = {"arrowstyle": "<-", "lw": 0.8, "shrinkA": 0, "shrinkB": 0}
        for name, direction in zip("xyz", self.frame[:2].T, strict=True):
            axes.annotate(
                name,
                (-34, 0),
                24 * direction,
                xycoords=OffsetFrom(axes, (0, 0.5)),
                textcoords="offset points",
                arrowprops=arrow,
                ha="center",
                va="center",
            )


def _normals(sheet: Sheet) -> Array:
    """Each as long as twice its triangle's area."""
    corners = sheet.points[sheet.triangles]
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
