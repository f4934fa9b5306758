"""The command lines of release 0.1.0, in one process and in the current folder."""

import gzip
import io
import json
import math
import shutil
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import h5py
import numpy as np
import scipy.io
import scipy.sparse

from pint_mpi import __main__, export, plot, solve

HERE = Path(__file__).parent
CHOICES = ("--method", "--preconditioner", "--spatial-solver", "--layout")


def call(main, line, status=0):
    """The command's standard output."""
    output, errors = io.StringIO(), io.StringIO()
    with redirect_stdout(output), redirect_stderr(errors):
        found = main(line.split())
    assert found == status, f"{line}: status {found}\n{errors.getvalue()}"
    return output.getvalue()


def summary(line, status=0):
    return json.loads(call(solve.main, f"{line} --json", status))


def pint_mpi(words):
    sys.argv[1:] = words
    return __main__.main()


def write_arrays():
    stiffness = scipy.sparse.csr_matrix(2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1))
    scipy.sparse.save_npz("stiffness.npz", stiffness)
    with gzip.open("mass.mtx.gz", "wb") as file:
        scipy.io.mmwrite(file, scipy.sparse.identity(4) - stiffness / 6)
    np.savez("data.npz", initial=[1.0, 0, 2, 0], other=[0.0])
    with h5py.File("data.h5", "w") as file:
        file["loads/source"] = np.arange(16.0).reshape(4, 4)
    scipy.io.savemat("model.mat", {"B": np.eye(4)[:, :2], "C": stiffness[1:]})
    np.save("target.npy", np.arange(12.0).reshape(4, 3))


def solves():
    for line in (HERE / "solves.txt").read_text().splitlines():
        words = line.split()
        if not words or words[0] == "#":
            continue
        if words[0] == "objective":
            objective = float(words[1])
            continue
        found = summary(line)
        assert found["converged"], line
        assert math.isclose(found["objective"], objective, rel_tol=1e-6), (line, found["objective"])
        for flag in set(CHOICES) & set(words):
            asked = words[words.index(flag) + 1].lower()
            assert asked in ("auto", found[flag[2:].replace("-", "_")]), line


def other_flags():
    assert "--dry-run" in call(solve.main, "--help")
    assert "--dry-run" in call(solve.main, "-h")
    assert call(solve.main, "--version").startswith("pint_mpi ")
    for name in ("variable2d", "heat1d", "heat2d", "local2d"):
        Path("printed.toml").write_text(call(solve.main, f"--print-example {name}"), "utf-8")
        printed = summary("printed.toml --cells 4 --steps 2")
        assert printed["objective"] == summary(f"--example {name} --cells 4 --steps 2")["objective"]
    for name in ("sine", "bounds", "actuators", "devices"):
        assert call(solve.main, f"{name}.toml --dry-run")
        plan = summary(f"{name}.toml --dry-run --ranks 3")
        assert plan["ranks"] == 3
        assert plan["memory_bytes_per_rank"] > 0
        assert plan["useful_ranks"] >= 1
        assert {"method", "preconditioner", "alpha", "spatial_solver", "layout"} <= plan.keys()
        assert {"steps", "unknowns", "available_bytes_per_rank"} <= plan.keys()


def exit_statuses():
    call(solve.main, "absent.toml", 2)
    call(solve.main, "sine.toml --quiet --output result.h5")
    call(solve.main, "sine.toml --output result.h5", 2)
    call(solve.main, "sine.toml --output result.h5 --force")
    assert not summary("box.toml --max-iterations 1 --output short.h5", 3)["converged"]
    assert Path("short.h5").is_file()
    call(solve.main, "box.toml --checkpoint stopped --walltime 0", 75)
    assert summary("box.toml --checkpoint stopped")["resumed_from"] == 1


def views():
    call(pint_mpi, "solve box.toml --output box.h5")
    assert "solve" in call(pint_mpi, "--help")
    assert call(pint_mpi, "--version").startswith("pint_mpi ")
    call(pint_mpi, "plot box.h5 --times 0 2 --slice z=0.25")
    call(pint_mpi, "export box.h5")
    written = ["box.png", "box.xdmf", "box.xdmf.h5"]
    cuts = {"a.pdf": "x", "a.svg": "y", "a.jpg": "z", "a.jpeg": "x=2", "a.eps": "y=-0.5"}
    for name, cut in cuts.items():
        call(plot.main, f"box.h5 --output {name} --times 1 --slice {cut}")
    call(export.main, "box.h5 --output box.xdmf")
    call(export.main, "short.h5 --output series.xmf")
    for name in [*written, *cuts, "series.xmf", "series.xmf.h5"]:
        assert Path(name).stat().st_size > 0


if __name__ == "__main__":
    shutil.copytree(HERE / "problems", ".", dirs_exist_ok=True)
    write_arrays()
    solves()
    other_flags()
    exit_statuses()
    views()
    print("passed")
