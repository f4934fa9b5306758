"""From a method's outcome to the summary: whether it counts as converged, and what it took."""

import math
from dataclasses import asdict
from time import perf_counter

from .._planning.planner import Outcome, Planner
from .._running.monitor import Monitor
from .assessment import Assessment
from .cautions import ringing_text
from .summary import PHASES, Record, Summary, peak_memory, versions


def summarise(
    planner: Planner,
    outcome: Outcome,
    assessment: Assessment,
    monitor: Monitor,
    warnings: list[str],
) -> Summary:
    """Collective. It gives the result's warnings, which follow the set-up's `warnings`."""
    model, plan, team = planner.model, planner.plan, monitor.team
    failure = _failure(outcome, assessment)
    if assessment.ringing:
        monitor.warn(ringing_text(assessment.ringing, model.theta, failure is None))
    for message in assessment.warnings:
        monitor.warn(message)
    now = perf_counter()
    seconds = team.clock.seconds | {
        "total": now - monitor.started,
        "setup": monitor.iterating_since - monitor.started,
        "solve": now - monitor.iterating_since,
    }
    peak, *slowest = team.max(peak_memory(), *(seconds.get(phase, 0) for phase in PHASES))
    return Summary(
        converged=failure is None,
        iterations=max(len(outcome.residuals) - 1, 0),
        residuals=outcome.residuals,
        **assessment.figures,
        newton_steps=outcome.newton_steps,
        ringing=bool(assessment.ringing),
        warnings=[*warnings, *monitor.warnings],
        failure=failure,
        **asdict(plan),
        ranks=team.size,
        cores=team.cores(),
        steps=model.steps,
        unknowns=model.space.unknowns,
        resumed_from=monitor.resumed_from,
        peak_memory_bytes=int(peak),
        versions=team.share(versions()),
        seconds=Record(zip(PHASES, slowest, strict=True)),
    )


def _failure(outcome: Outcome, assessment: Assessment) -> str | None:
    if assessment.underflows:
        return "the data are so small that their squares underflow; change their units"
    figures = assessment.figures
    if not outcome.failure and not math.isfinite(figures["kkt_residual"] + figures["objective"]):
        return "the result is not finite (NaN or overflow)"
    return outcome.failure
