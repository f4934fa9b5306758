"""Progress and summaries, for people."""

import math
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from .._planning.memory import size_text
from .._running.monitor import Progress
from .._solver.summary import Summary


@contextmanager
def progress(tolerance: float) -> Iterator[Progress]:
    """On a terminal a bar, which fills as the residual falls; else a line an iteration."""

    def line(iteration: int, residual: float, step: str) -> str:
        return f"iteration {iteration:3}  residual {residual:.2e}  {step}".rstrip()

    if not sys.stderr.isatty():
        yield lambda *now: print(line(*now), file=sys.stderr, flush=True)
        return
    from tqdm import tqdm

    with ExitStack() as stack:

        @cache
        def bar() -> Any:
            """Drawn at the first iteration, below any notes about the set-up."""
            layout = "{desc} |{bar}| {elapsed}"
            return stack.enter_context(tqdm(total=1, leave=False, bar_format=layout))

        def show(iteration: int, residual: float, step: str) -> None:
            bar().n = min(max(math.log(residual or tolerance, tolerance), 0), 1)
            bar().set_description_str(line(iteration, residual, step))

        yield show


def _plural(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _plan_rows(plan: Mapping[str, Any]) -> dict[str, str]:
    method = plan["method"]
    if plan["preconditioner"]:
        method += f", preconditioner {plan['preconditioner']}"
    if plan["alpha"]:
        method += f" (α = {plan['alpha']:.3g})"
    ranks, parts = _plural(plan["ranks"], "rank"), plan["space_ranks"]
    if parts > 1:
        ranks += f" ({plan['ranks'] // parts} in time × {parts} in space)"
    size = f"{_plural(plan['steps'], 'step')} × {_plural(plan['unknowns'], 'unknown')}"
    return {
        "size": f"{size} on {ranks}",
        "method": f"{method}, spatial solver {plan['spatial_solver']}, layout {plan['layout']}",
    }


def _table(title: str, rows: Mapping[str, str | None]) -> str:
    return "\n".join([title, *(f"  {name:<14}{text}" for name, text in rows.items() if text)])


def summary_text(summary: Summary) -> str:
    is_simulation = summary.method == "simulate"
    title = "Simulated in " if is_simulation else "Converged in "
    if not summary.converged:
        title = "NOT CONVERGED after "
    title += _plural(summary.iterations, "iteration")
    if summary.resumed_from is not None:
        title += f" (resumed from iteration {summary.resumed_from})"
    rows = {"objective": f"{summary.objective:.10g}"}
    rows["residual" if is_simulation else "KKT residual"] = f"{summary.kkt_residual:.2e}"
    if summary.get("misfit_rms") is not None and summary.get("misfit_max") is not None:
        rows["misfit"] = f"{summary['misfit_rms']:.4g} rms, {summary['misfit_max']:.4g} at most"
    if summary.error is not None:
        rows["error"] = f"{summary.error:.2e} against the exact solution"
    if summary.newton_steps is not None:
        rows["bounds"] = f"{summary.active_share:.1%} active"
        if summary.method == "gmres":
            rows["bounds"] += f", {_plural(summary.newton_steps, 'outer step')}"
    phases = ", ".join(
        f"{name} {summary.seconds[name]:.2f}" for name in ("setup", "solve", "output")
    )
    rows |= _plan_rows(summary) | {
        "time": f"{summary.seconds.total:.2f} s ({phases})",
        "memory": f"{size_text(summary.peak_memory_bytes)} on the largest rank",
    }
    return _table(title, rows)


def dry_run_text(plan: Mapping[str, Any]) -> str:
    memory = f"about {size_text(plan['memory_bytes_per_rank'])} a rank"
    if plan["memory_bytes_per_rank"] > (plan["available_bytes_per_rank"] or math.inf):
        memory += f", but this machine has {size_text(plan['available_bytes_per_rank'])} a rank"
    rows = {"memory": memory, "useful ranks": f"up to {plan['useful_ranks']}"}
    return _table("The input is sound. The plan:", _plan_rows(plan) | rows)
