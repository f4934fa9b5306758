"""Every version of the compiled loops that this CPU can run; the other tests use the quickest."""

import json

import pytest

from benchmarks.cpus import VERSIONS, with_loops

from commands import ROOT, run


def test_each_version_reaches_the_same_objective():
    objectives = []
    for version in VERSIONS:
        result = run(*with_loops(version, "pint_mpi.solve"), "--cells", 30, "--steps", 20, "--json")
        summary = json.loads(result.stdout)
        assert summary["versions"]["loops"] == version
        objectives.append(summary["objective"])
    assert objectives == pytest.approx([objectives[0]] * len(VERSIONS), rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("version", VERSIONS[1:])
def test_the_slower_versions_pass_the_tests_of_the_loops(version):
    files = [f"tests/mpi/test_{name}.py" for name in ("parallel", "mass", "lines")]
    options = ["-q", "-p", "no:cacheprovider", "--with-mpi", "-m", "not slow"]
    for tests in (["tests/serial/test_kernels.py"], files):
        result = run(*with_loops(version, "pytest"), *options, *tests, cwd=ROOT)
        assert result.returncode == 0, result.stdout[-3000:]
