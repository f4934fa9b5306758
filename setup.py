"""Builds the compiled loops; all other metadata is in pyproject.toml."""

import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

FOLDER = Path("pint_mpi/_kernels")
FLAGS = ["-std=c++14", "-O3", "-g0", "-fopenmp-simd", "-funroll-loops", "-ffp-contract=fast"]
# A version for each kind of CPU, so that one installation serves a mixed cluster. See cpu.pxi.
VERSIONS: dict[str, list[str]] = {"": []}
if sysconfig.get_platform() == "linux-x86_64":
    VERSIONS["_avx2"] = ["-mavx2", "-mfma"]
    VERSIONS["_avx512"] = ["-mavx512f", "-mavx512dq", "-mavx512vl", "-mfma"]

extensions = []
for version, flags in VERSIONS.items():
    extension = Extension(
        # A top-level name, which the source folder cannot hide when Python runs in the checkout.
        f"_pint_mpi_kernels{version}",
        [str(FOLDER / "kernels.pyx")],
        language="c++",
        include_dirs=[str(FOLDER)],
        depends=sorted(map(str, FOLDER.glob("*.h"))),
        extra_compile_args=FLAGS + flags,
    )
    extensions += cythonize(extension, build_dir=f"build/kernels{version}")

setup(ext_modules=extensions, options={"build_ext": {"parallel": len(extensions)}})
