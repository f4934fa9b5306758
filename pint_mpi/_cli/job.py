"""A command that checks a problem, runs it, saves the result and reports."""

from argparse import Namespace
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from .. import __version__
from .._errors import ConvergenceError, InputError
from .._optimality.model import Model
from .._parallel.launch import check_launch, library_version
from .._parallel.team import Team
from .._problem.checks import count
from .._problem.file import example_path
from .._problem.problem import Problem
from .._solver.preparation import merge_options
from .._solver.solution import Solution
from .._solver.solver import Solver
from .._storage.results import to_json
from .._storage.sharing import read_together
from . import common, output, report
from .arguments import load_problem, make_parser, solver_options
from .attendant import Attendant
from .dry_run import dry_run


class Job:
    """`solve`. Another command with the same options overrides what precedes `__init__`."""

    solver_kind = Solver

    @staticmethod
    def parser() -> common.Parser:
        return make_parser("solve", "Solve a parabolic control problem, parallel in time.")

    def inputs(self) -> list[Path | None]:
        """The files on the command line, which no output may replace."""
        return [self.arguments.problem]

    def check_further_input(self, model: Model) -> None:
        """What a dry run checks beside the problem. Not collective."""

    def compute(self, solver: Solver) -> Solution:
        return solver.solve()

    def __init__(self, arguments: Namespace, attendant: Attendant, started: float) -> None:
        self.arguments, self.attendant, self.started = arguments, attendant, started
        self.speaks, self.team = attendant.speaks, Team()

    def show(self, text: str, data: Any = None) -> None:
        """Print to standard output, where any `data` replace the text under --json."""
        if self.speaks:
            as_json = data is not None and self.arguments.json
            print(to_json(data) if as_json else text.rstrip(), flush=True)

    def say(self, kind: str, message: str) -> None:
        if self.speaks:
            common.say(kind, message)

    def run(self) -> int:
        arguments = self.arguments
        if arguments.help:
            self.show(self.parser().format_help())
        elif arguments.version:
            self.show(f"pint_mpi {__version__} on {library_version()}")
        elif arguments.print_example is not None:
            self.show(example_path(arguments.print_example).read_text(encoding="utf-8"))
        else:
            with self.attendant.attending(arguments.quiet):
                return self.plan() if arguments.dry_run else self.carry_out()
        return 0

    def checked_problem(self) -> Problem:
        arguments = self.arguments
        check_launch()
        self.attendant.setting_up("reading the input")
        if arguments.ranks is not None and not arguments.dry_run:
            raise InputError("--ranks goes with --dry-run; mpirun -n sets the ranks of a solve")
        problem = read_together(self.team, lambda: load_problem(arguments))
        with self.team.agreed():
            if arguments.output and self.team.rank == 0:
                for source in self.inputs():
                    common.check_output(arguments.output, source)
                common.check_output(arguments.output, None, arguments.force)
                folder = arguments.checkpoint
                if folder and Path(folder).resolve().is_relative_to(arguments.output.resolve()):
                    raise InputError("--output and --checkpoint need different names")
        self.attendant.setting_up("building and checking the matrices")
        return problem

    def plan(self) -> int:
        problem, given = self.checked_problem(), self.arguments.ranks
        ranks = self.team.size if given is None else count(given, "--ranks")
        options = merge_options(problem, solver_options(self.arguments))
        kind = self.solver_kind._planner_kind
        facts = dry_run(problem, options, self.team, ranks, kind, self.check_further_input)
        self.show(report.dry_run_text(facts), facts)
        return 0

    def carry_out(self) -> int:
        solver = self.solver_kind(self.checked_problem(), **solver_options(self.arguments))
        solver._solves_again = False
        size = output.result_bytes(solver._model)
        self.check_room(size)
        solution = self.computed(solver)
        del solver  # its buffers make way for the output's
        try:
            self.save(solution, size)
        finally:  # the figures are worth having even if the file is lost
            if not self.attendant.quitting:
                self.show(report.summary_text(solution.summary), solution.summary)
        if solution.summary.converged:
            return common.CONVERGED
        self.say("error", f"not converged: {solution.summary.failure}")
        self.team.comm.Barrier()
        return common.NOT_CONVERGED

    def check_room(self, size: int) -> None:
        with self.team.agreed():
            if self.arguments.output and self.team.rank == 0:
                lack = output.lack_of_room(self.arguments.output, size)
                if lack:
                    raise InputError(lack)

    def computed(self, solver: Solver) -> Solution:
        """The solution, converged or not, with progress shown on the way."""
        solver._started, solver._stages = self.started, self.attendant
        shown = self.speaks and not self.arguments.quiet
        with report.progress(solver._options.tolerance) if shown else nullcontext() as show:

            def progress(iteration: int, residual: float, step: str) -> None:
                self.attendant.doing("")
                if show:
                    show(iteration, residual, step)

            solver._progress = progress
            try:
                return self.compute(solver)
            except ConvergenceError as error:
                return error.solution

    def save(self, solution: Solution, size: int) -> None:
        arguments, attendant = self.arguments, self.attendant
        attendant.save_first()
        attendant.doing("")
        if not arguments.output:
            if not (arguments.quiet or arguments.json):
                self.say("note", "nothing was saved of the result; add --output FILE.h5 to keep it")
            return
        near = [Path(path) for path in (arguments.checkpoint, arguments.problem) if path]
        output.save_result(solution, self.team, arguments.output, arguments.force, size, near)
        if attendant.interrupted_at is not None:
            self.say("note", "interrupted so near the end that the result was saved whole")
