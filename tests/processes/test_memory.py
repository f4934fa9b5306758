"""Limits on memory are met before the work, and a dry run only reports them."""

import resource
import sys

import pytest

from commands import solve, summary


def limited(kind, kilobytes):
    return {"preexec_fn": lambda: resource.setrlimit(kind, (1024 * kilobytes,) * 2)}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce these limits")
@pytest.mark.parametrize("kind", [resource.RLIMIT_AS, resource.RLIMIT_DATA])
def test_a_limit_on_mapped_memory_refuses_what_would_die_and_no_more(kind):
    large = solve("--example", "heat2d", "--cells", 256, "--steps", 250, **limited(kind, 10**6))
    assert large.returncode == 2
    assert "the run needs about" in large.stderr
    assert summary("--example", "heat2d", "--cells", 128, **limited(kind, 10**6))["converged"]


def test_a_dry_run_reports_a_grid_that_this_machine_cannot_hold():
    plan = summary("--example", "heat2d", "--cells", 10**6, "--steps", 10, "--dry-run")
    assert (plan["unknowns"], plan["layout"]) == ((10**6 - 1) ** 2, "modes")
    assert 4 < plan["memory_bytes_per_rank"] / (8 * 10 * plan["unknowns"]) < 12
    assert summary("--dry-run", "--memory-limit", "1M")["available_bytes_per_rank"] == 2**20
