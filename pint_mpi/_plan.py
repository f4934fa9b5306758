"""The methods, and the choices that make up a run."""

from dataclasses import dataclass

# Each is a file in `_methods`, with its planner. `auto` takes the first that suits the problem.
METHODS = {
    "pcg": "PcgPlanner",
    "condensed": "CondensedPlanner",
    "gmres": "GmresPlanner",
    "direct": "DirectPlanner",
}
# The preconditioners of `gmres`, and what its checkpoints iterate on with each.
WHOLE_SYSTEMS = {"lines": "coupled system on time lines", "coupled": "coupled system"}
# `auto` condenses up to this many steps times actuators: the programme's work grows as its cube.
MOST_AMPLITUDES = 5000


@dataclass(frozen=True)
class Plan:
    """The options with every `auto` resolved."""

    method: str
    preconditioner: str | None
    alpha: float | None
    spatial_solver: str
    layout: str
    space_ranks: int = 1
