"""A checked mesh, with its groups."""

import unicodedata
from dataclasses import dataclass, field
from functools import cached_property, reduce
from numbers import Integral
from operator import or_
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._problem.checks import brief
from .._types import Array, Sparse
from .cells import Cells
from .mapping import place
from .probe import bulge, nearest
from .shapes import padded


class Group(NamedTuple):
    name: str | None
    number: int | None
    cells: Cells

    @property
    def kind(self) -> str:
        return "facets" if self.cells.are_facets else "elements"

    @property
    def label(self) -> str:
        if self.name is None:
            return str(self.number)
        return repr(self.name) if self.number is None else f"{self.name!r} ({self.number})"


@dataclass(eq=False, repr=False)
class Body:
    """`whole` is every element and `skin` every outer facet.

    `unusable` says why a name or a number in the file is no group. A flat body that was saved with
    three coordinates has lost one, and `plane` is its axis and value.
    """

    whole: Cells
    skin: Cells
    groups: list[Group] = field(default_factory=list)
    unusable: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    plane: tuple[int, float] | None = None

    @property
    def nodes(self) -> Array:
        """(n, d), in the file's order."""
        return self.whole.body_nodes

    @property
    def dimension(self) -> int:
        return self.nodes.shape[1]

    @property
    def order(self) -> int:
        return self.whole.body_blocks[0].shape.order

    @property
    def elements(self) -> Array:
        """Each element's nodes in VTK's order, padded with −1."""
        return padded(self.whole.body_blocks)

    @cached_property
    def used(self) -> Array:
        """(n,): whether a node is in an element."""
        return np.bincount(self.whole.nodes, minlength=len(self.nodes)) > 0

    def group(self, key: Any, among: str = "any") -> Cells:
        """The "elements" or "facets" with that name or number, or with any of a list of them."""
        keys = list(key) if isinstance(key, list | tuple | np.ndarray) else [key]
        if not keys:
            raise InputError(f"the list of groups is empty; {self._choices()}")
        groups = [self._group(one, among) for one in keys]
        if len({group.kind for group in groups}) > 1:
            kinds = ", ".join(f"{group.label} has {group.kind}" for group in groups)
            raise InputError(f"a list of groups must be all elements or all facets, but {kinds}")
        return reduce(or_, [group.cells for group in groups])

    def _group(self, key: Any, among: str) -> Group:
        if isinstance(key, bool) or not isinstance(key, str | Integral):
            raise InputError(f"a group is a name or a number, not {brief(key)}; {self._choices()}")
        text = str(key)
        groups = self._matches(key, self.groups)
        fitting = self._matches(key, [g for g in self.groups if among in ("any", g.kind)])
        if len(fitting) == 1:
            return fitting[0]
        if len({group.kind for group in fitting}) > 1:
            raise InputError(
                f"{brief(key)} is a group of elements and also one of facets; write "
                f'"elements:{text}" or "facets:{text}"'
            )
        if fitting:
            labels = ", ".join(group.label for group in fitting)
            raise InputError(f"{brief(key)} could be any of the groups {labels}; give its name")
        if groups:
            fault = f"the group {brief(key)} has {groups[0].kind}, and {among} are needed here"
        elif text in self.unusable:
            fault = f"the group {brief(key)} {self.unusable[text]}"
        else:
            fault = f"there is no group {brief(key)}"
        raise InputError(f"{fault}; {self._choices()}")

    def _matches(self, key: Any, groups: list[Group]) -> list[Group]:
        """By name, or else by number, by name in any letter case, or after a kind and a colon."""
        text = str(key)
        kind, colon, rest = text.partition(":")
        return (
            [group for group in groups if group.name == key]
            or [group for group in groups if group.number is not None and str(group.number) == text]
            or [group for group in groups if group.name and _folded(group.name) == _folded(text)]
            or (self._matches(rest, [g for g in groups if g.kind == kind]) if colon else [])
        )

    def _choices(self) -> str:
        lists = []
        for kind in ("elements", "facets"):
            labels = [group.label for group in self.groups if group.kind == kind]
            more = f" and {len(labels) - 100} more" if len(labels) > 100 else ""
            if labels:
                lists.append(f"the groups of {kind} are {', '.join(labels[:100])}{more}")
        return ", and ".join(lists) or "the mesh has no groups"

    def probe(self, position: Any) -> Sparse:
        """The row (1, n) that gives a nodal field's value at a position in or on the body."""
        from scipy.sparse import csr_array

        point, (low, high) = self._point(position), self._box
        hits = []
        if (low - self._slack <= point).all() and (point <= high + self._slack).all():
            for block in self.whole.body_blocks:
                hits.append(nearest(self.nodes, block, point, self._bulge + self._slack))
        hit = min(filter(None, hits), key=lambda hit: hit.distance, default=None)
        if hit is None or hit.distance > self._slack:
            surface = self.nodes[self.skin.nodes]
            closest = surface[np.hypot.reduce(surface - point, axis=1).argmin()]
            raise InputError(
                f"the position {place(point)} is outside the body, whose nodes span "
                f"{place(surface.min(axis=0))} to {place(surface.max(axis=0))} after `scale`; the "
                f"nearest is at {place(closest)}"
            )
        return csr_array((hit.weights, (0 * hit.nodes, hit.nodes)), (1, len(self.nodes)))

    def _point(self, position: Any) -> Array:
        try:
            point = np.asarray(position, float)
        except (TypeError, ValueError, OverflowError):
            point = np.empty(0)
        if self.plane is not None and point.shape == (3,):
            axis, value = self.plane
            if not abs(point[axis] - value) <= self._slack:
                raise InputError(
                    f"the position {place(point)} is outside the body, which lies in the plane "
                    f"{'xyz'[axis]} = {value:.8g}"
                )
            point = np.delete(point, axis)
        if point.shape != (self.dimension,) or not np.isfinite(point).all():
            raise InputError(
                f"a position on this mesh is {self.dimension} finite numbers, not {brief(position)}"
            )
        return point

    @cached_property
    def _bulge(self) -> float:
        return max(bulge(self.nodes, block) for block in self.whole.body_blocks)

    @cached_property
    def _box(self) -> tuple[Array, Array]:
        surface = self.nodes[self.skin.nodes]
        return surface.min(axis=0) - self._bulge, surface.max(axis=0) + self._bulge

    @cached_property
    def _slack(self) -> float:
        """How far outside is still on the surface: files may have single precision."""
        surface = self.nodes[self.skin.nodes]
        return 5e-7 * np.ptp(surface, axis=0).max() + 1e-14 * np.abs(surface).max()


def _folded(name: str) -> str:
    """Without letter case, and alike whether an accent is stored with its letter or after it."""
    return unicodedata.normalize("NFC", name).lower()
