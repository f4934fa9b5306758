"""The package, installed from each kind of source, solves the default problem on two ranks."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from commands import ROOT, run, start, wait

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    checkout = tmp_path_factory.mktemp("checkout")
    shutil.copytree(
        ROOT / "pint_mpi", checkout / "pint_mpi", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "setup.py", "MANIFEST.in", "README.md"):
        shutil.copy(ROOT / name, checkout)
    found = {"folder": checkout}
    if shutil.which("git"):
        identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
        for words in (["init", "-q"], ["add", "."], [*identity, "commit", "-qm", "Test"]):
            subprocess.run(["git", *words], cwd=checkout, check=True)
        found["git"] = f"git+{checkout.as_uri()}"
    built = tmp_path_factory.mktemp("built")
    result = run("-m", "build", "--outdir", built, checkout)  # the wheel comes from the sdist
    assert result.returncode == 0, result.stderr
    wheel, sdist = (next(built.glob(pattern)) for pattern in ("*.whl", "*.tar.gz"))
    return found | {"wheel": wheel, "sdist": sdist}


@pytest.fixture(scope="module")
def environments(sources, tmp_path_factory):
    """An environment for each source, and its installation, all started side by side."""
    started = {}
    for kind, source in sources.items():
        venv.create(env := tmp_path_factory.mktemp(kind), symlinks=True)
        python = env / "bin" / "python"
        started[kind] = env, start("-m", "pip", "--python", python, "install", "--no-deps", source)
    return {kind: (env, wait(process)) for kind, (env, process) in started.items()}


@pytest.mark.parametrize("kind", ["wheel", "sdist", "git", "folder"])
def test_installed_from(kind, sources, environments, tmp_path):
    if kind == "git" and not shutil.which("git"):
        pytest.skip("git is not installed")
    env, result = environments[kind]
    assert result.returncode == 0, result.stderr
    python = env / "bin" / "python"
    # The dependencies are borrowed from this environment; its editable pint_mpi is not.
    (packages,) = env.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    libraries = {"PYTHONPATH": ""}
    if wheel_mpi := sorted(Path(sys.prefix).glob("lib/libmpi.so.*")):
        libraries["MPI4PY_LIBMPI"] = str(wheel_mpi[0])
    where = {
        "python": python,
        "env": libraries,
        "cwd": sources[kind] if kind == "folder" else tmp_path,
    }
    kernels = run("-c", "import _pint_mpi_kernels as k; print(k.__file__)", **where)
    assert kernels.stdout.startswith(str(packages))
    result = run("-m", "pint_mpi.solve", "--json", ranks=2, **where)
    assert json.loads(result.stdout)["error"] < 1e-4
    assert run(python.with_name("pint-mpi"), "--version", **where).stdout.startswith("pint_mpi")
