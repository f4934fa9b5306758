"""The command line of `solve`, which `simulate` shares."""

from argparse import Namespace
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._problem.file import EXAMPLES
from .._problem.options import KEYS, Options
from .._problem.problem import Problem
from .._problem.spaces import Grid
from .common import Parser


def make_parser(command: str, description: str) -> Parser:
    parser = Parser(command, description, add_help=False)
    add = parser.add_argument_group("the problem (options override its file)").add_argument
    add("problem", nargs="?", type=Path, metavar="PROBLEM.toml", help="by default, variable2d")
    add("--example", metavar="NAME", help=", ".join(EXAMPLES))
    add("--print-example", metavar="NAME", help="print an example's problem file, to start from")
    add("--steps", type=int, metavar="N", help="time steps")
    add("--cells", type=cells, help="intervals an axis: 128 or 128,64")
    add("--gamma", type=float, help="the weight of the control's cost")
    add("--theta", type=float, help="from 0.5 (Crank–Nicolson) to 1 (implicit Euler)")
    add = parser.add_argument_group("the solver").add_argument
    for option in fields(Options):
        default = "" if option.default is None else f" (default {option.default})"
        flag, meaning = f"--{option.name.replace('_', '-')}", option.metadata["help"] + default
        add(
            flag,
            type=option.metadata["parse"],
            metavar=option.name.split("_")[-1].upper(),
            help=meaning,
        )
    add = parser.add_argument_group("the output").add_argument
    add("--output", type=Path, metavar="FILE.h5", help="write the result")
    add("--force", action="store_true", help="replace an existing result")
    add("--json", action="store_true", help="print the summary as one JSON object")
    add("--quiet", action="store_true", help="show no progress")
    add("--dry-run", action="store_true", help="check the input; print the plan and its memory")
    add("--ranks", type=int, metavar="P", help="the ranks that --dry-run supposes")
    add("--version", action="store_true", help="name this version and the MPI library")
    add("-h", "--help", action="store_true", help="show this text")
    return parser


def cells(text: str) -> tuple[int, ...]:
    return tuple(map(int, text.split(",")))


def load_problem(arguments: Namespace) -> Problem:
    if arguments.problem and arguments.example:
        raise InputError("name a problem file or an --example, not both")
    if arguments.problem:
        problem = Problem.from_file(arguments.problem)
    else:
        problem = Problem.example(arguments.example or "variable2d")
    changes = {name: getattr(arguments, name) for name in ("steps", "gamma", "theta")}
    if arguments.cells:
        if not isinstance(problem.space, Grid):
            raise InputError("--cells needs a problem on a grid")
        axes = len(problem.space.cells)
        if len(arguments.cells) not in (1, axes):
            raise InputError(
                f"--cells has {len(arguments.cells)} entries, but the grid {axes} axes"
            )
        changes["space"] = replace(problem.space, cells=(arguments.cells * axes)[:axes])
    return replace(problem, **{name: value for name, value in changes.items() if value is not None})


def solver_options(arguments: Namespace) -> dict[str, Any]:
    return {key: getattr(arguments, key) for key in KEYS}
