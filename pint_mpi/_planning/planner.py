"""What a method must say before any long work, and what it returns after it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Protocol

from .._errors import InputError
from .._optimality.data import Data
from .._optimality.model import Model
from .._optimality.system import OptimalitySystem
from .._plan import Plan
from .._problem.options import Options
from .._running.monitor import Monitor
from .._storage.checkpoints import Snapshot
from .._types import Array
from .memory import Need


@dataclass
class Outcome:
    """y, p and, if it is not p's own, u on time slabs. `failure` says why they fall short."""

    state: Array
    adjoint: Array
    residuals: list[float]
    failure: str | None = None
    final_adjoint: Array | None = None
    control: Array | None = None
    newton_steps: int | None = None
    successor: dict[str, Any] | None = None  # options that may succeed where these have failed
    limit_force: Array | None = None  # what limits on the state add to the adjoint equation


class Method(Protocol):
    def solve(self, data: Data, monitor: Monitor, resumed: Snapshot | None) -> Outcome:
        """Collective."""


class Planner(ABC):
    """One method's choices for a run on `ranks` ranks, each with `room` bytes for the method.

    Nothing here is collective, so a dry run can suppose any number of ranks. Building one raises
    `InputError` if the method, or an option, cannot serve the problem. `replan` finds the planner
    for other options; without it there is no change-over.
    """

    def __init__(
        self,
        model: Model,
        options: Options,
        ranks: int,
        room: float,
        replan: Callable[[Model, Options, int, float, str | None], "Planner"] | None = None,
    ) -> None:
        self.model, self.options, self.ranks, self.room = model, options, ranks, room
        self.replan = replan
        self._successors: dict[tuple[Options, str | None], Planner | None] = {}
        self.warnings: list[str] = []
        self.plan = self.choose()
        if options.space_ranks not in (None, self.plan.space_ranks):
            raise InputError(
                f"space_ranks {options.space_ranks} needs spatial_solver multigrid or amg, but "
                f"method {self.plan.method} has {self.plan.spatial_solver} here, which works on "
                "all of space at once and divides time only"
            )

    @staticmethod
    @abstractmethod
    def suits(model: Model, options: Options) -> bool:
        """Whether `auto` may take this method."""

    @abstractmethod
    def choose(self) -> Plan: ...

    @property
    @abstractmethod
    def iterates_on(self) -> str | None:
        """The system whose iterates its checkpoints hold, or None if it saves none."""

    @abstractmethod
    def need(self) -> Need:
        """The method's own memory, beside the problem's."""

    @abstractmethod
    def useful_ranks(self) -> int:
        """Beyond this, the largest part of the work is not divided any further."""

    @abstractmethod
    def build(self, system: OptimalitySystem) -> Method:
        """Make the plans and factors. This is collective if space is divided."""

    def savings(self, need: Need) -> list[str]:
        """The options that would lower the whole run's `need`."""
        return []

    def successor(self, changes: dict[str, Any], saved: str | None = None) -> "Planner | None":
        """The planner for those options, if they were left to `auto`, serve and fit the room.

        `saved` is what any checkpoint of its own iterates on. It is made only once.
        """
        options = replace(self.options, **changes)
        if (options, saved) not in self._successors:
            self._successors[options, saved] = None
            is_open = all(getattr(self.options, name) == "auto" for name in changes)
            if self.replan and is_open:
                with suppress(InputError):
                    planner = self.replan(self.model, options, self.ranks, self.room, saved)
                    if planner.need().total <= self.room:
                        self._successors[options, saved] = planner
        return self._successors[options, saved]

    def successor_fits(self, changes: dict[str, Any]) -> bool:
        return self.successor(changes) is not None

    def allow(self, context: str, **allowed: list[str]) -> None:
        """Refuse the options named, unless they have one of these values or none."""
        for name, values in allowed.items():
            value = getattr(self.options, name)
            if value not in (*values, "auto", None):
                remedy = f"use {' or '.join(values)}" if values else "leave it out"
                raise InputError(f"{name} {value} cannot serve {context}; {remedy}")
