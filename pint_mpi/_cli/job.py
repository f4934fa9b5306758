"""The `solve` command, once MPI is running."""

import os
import sys
import time
import traceback
import warnings
from argparse import Namespace
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from .._errors import ConvergenceError, InputError, SolverWarning, Stopped, WriteError
from .._optimality.data import Data, time_blocks
from .._parallel.launch import check_launch, library_version, speaks_for_the_job
from .._parallel.team import MPI, Team
from .._planning import memory
from .._problem.checks import count
from .._problem.file import example_path
from .._problem.problem import Problem
from .._running.monitor import warn
from .._solver.preparation import Preparation
from .._solver.solver import Solver, merge_options
from .._storage.results import to_json
from . import common, report
from .arguments import load_problem, make_parser, solver_options

MOST_CHECKED_BLOCKS = 2000  # a dry run samples the data of a longer problem evenly


def run(argv: list[str], started: float) -> int:
    speaks = speaks_for_the_job()
    warnings.simplefilter("always", SolverWarning)
    warnings.showwarning = lambda message, *_: common.say("warning", message) if speaks else None
    try:
        return _Job(make_parser().parse_args(argv), speaks, started).run()
    except (InputError, WriteError, Stopped) as error:  # every rank has raised it
        if speaks:
            common.say("note" if isinstance(error, Stopped) else "error", error)
        elif MPI.COMM_WORLD.size == 1:
            time.sleep(1)  # a launcher may end the whole job at the first exit, message and all
        MPI.COMM_WORLD.Barrier()
        if isinstance(error, Stopped):
            return common.STOPPED
        return common.BAD_INPUT if isinstance(error, InputError) else common.FAILED
    except BaseException as error:
        if MPI.COMM_WORLD.size == 1:
            raise
        _abort(error)


def _abort(error: BaseException) -> NoReturn:
    """End the whole job, since the other ranks may be waiting for this one."""
    if getattr(error, "relayed", False):
        time.sleep(5)  # the rank that failed is about to print its traceback and abort
    try:
        trace = "".join(traceback.format_exception(error))
        print(f"rank {MPI.COMM_WORLD.rank} failed:\n{trace}", file=sys.stderr, flush=True)
        time.sleep(0.2)  # for the launcher to pass that on
        MPI.COMM_WORLD.Abort(common.FAILED)
    finally:
        os._exit(common.FAILED)  # Abort can return


class _Job:
    def __init__(self, arguments: Namespace, speaks: bool, started: float) -> None:
        self.arguments, self.speaks, self.started = arguments, speaks, started
        self.team = Team()

    def show(self, text: str, data: Any = None) -> None:
        """Print to standard output, where any `data` replace the text under --json."""
        if self.speaks:
            as_json = data is not None and self.arguments.json
            print(to_json(data) if as_json else text.rstrip(), flush=True)

    def run(self) -> int:
        arguments = self.arguments
        if arguments.help:
            self.show(make_parser().format_help())
        elif arguments.version:
            self.show(f"pint_mpi {__version__} on {library_version()}")
        elif arguments.print_example is not None:
            self.show(example_path(arguments.print_example).read_text(encoding="utf-8"))
        elif arguments.dry_run:
            self.dry_run(self.checked_problem())
        else:
            return self.solve(self.checked_problem())
        return 0

    def checked_problem(self) -> Problem:
        arguments = self.arguments
        check_launch()
        with self.team.agreed():
            if arguments.ranks is not None and not arguments.dry_run:
                raise InputError("--ranks goes with --dry-run; mpirun -n sets the ranks of a solve")
            problem = load_problem(arguments)
            if arguments.output and self.team.rank == 0:
                common.check_output(arguments.output, arguments.problem, arguments.force)
                folder = arguments.checkpoint
                if folder and Path(folder).resolve().is_relative_to(arguments.output.resolve()):
                    raise InputError("--output and --checkpoint need different names")
        return problem

    def solve(self, problem: Problem) -> int:
        solver = Solver(problem, **solver_options(self.arguments))
        shown = self.speaks and not self.arguments.quiet
        solver._started = self.started
        with report.progress(solver._options.tolerance) if shown else nullcontext() as progress:
            solver._progress = progress
            try:
                solution = solver.solve()
            except ConvergenceError as error:
                solution = error.solution
        del solver  # its buffers make way for the output's
        try:
            if self.arguments.output:
                solution.save(self.arguments.output)
        finally:  # the figures are worth having even if the file is lost
            self.show(report.summary_text(solution.summary), solution.summary)
        if solution.summary.converged:
            return common.CONVERGED
        if self.speaks:
            common.say("error", f"not converged: {solution.summary.failure}")
        self.team.comm.Barrier()
        return common.NOT_CONVERGED

    def dry_run(self, problem: Problem) -> None:
        given = self.arguments.ranks
        ranks = self.team.size if given is None else count(given, "--ranks")
        options = merge_options(problem, solver_options(self.arguments))
        budget = memory.Budget(self.team, options.memory_limit)
        with self.team.agreed():
            prepared = Preparation(problem, options, budget, ranks)
            model, plan = prepared.model, prepared.planner.plan
            model.solve_mass  # noqa: B018 (its factors are the test of definiteness)
            for steps in time_blocks(slice(0, model.steps), model, most=MOST_CHECKED_BLOCKS):
                Data(prepared.fields, model, steps[0], options.target_rule)
        for message in prepared.warnings:
            warn(self.team, message)
        facts = asdict(plan) | {
            "ranks": ranks,
            "steps": model.steps,
            "unknowns": model.space.unknowns,
            "memory_bytes_per_rank": prepared.need.total,
            "available_bytes_per_rank": budget.bytes,
            "useful_ranks": prepared.planner.useful_ranks(),
        }
        self.show(report.dry_run_text(facts), facts)
