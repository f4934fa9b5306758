"""`simulate`: the job of `solve`, for a given control."""

from pathlib import Path

from .._methods.simulation import SimulationPlanner
from .._optimality.model import Model
from .._solver.schedules import read_control
from .._solver.solution import Solution
from .._solver.solver import Solver
from .arguments import make_parser
from .common import Parser
from .job import Job


class _Simulator(Solver):
    """It plans no optimisation, so it needs no memory for one and cannot be refused one."""

    _planner_kind = SimulationPlanner


class SimulationJob(Job):
    solver_kind = _Simulator

    @staticmethod
    def parser() -> Parser:
        parser = make_parser(
            "simulate",
            "Apply a given control, or none, whatever the bounds and limits. "
            "Options that concern only the optimisation are passed over.",
        )
        parser.add_argument_group("the control").add_argument(
            "--control", type=Path, metavar="FILE", help="SCHEDULE.csv or RESULT.h5; by default 0"
        )
        return parser

    def inputs(self) -> list[Path | None]:
        return [*super().inputs(), self.arguments.control]

    def check_further_input(self, model: Model) -> None:
        if self.arguments.control and self.team.rank == 0:
            read_control(self.arguments.control, model)

    def compute(self, solver: Solver) -> Solution:
        return solver.simulate(self.arguments.control)
