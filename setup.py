"""Builds the compiled loops; all other metadata is in pyproject.toml."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

HEADERS = {
    "kernels": [h.stem for h in Path("pint_mpi/_kernels").glob("*.h") if h.stem != "lines"],
    "lines": ["dispatch", "lanes", "lines"],
}

# Top-level names, so that the source folder cannot hide them when Python runs in the checkout.
extensions = [
    Extension(
        f"_pint_mpi_{name}",
        [f"pint_mpi/_kernels/{name}.pyx"],
        include_dirs=["pint_mpi/_kernels"],
        depends=[f"pint_mpi/_kernels/{header}.h" for header in headers],
        extra_compile_args=["-O3", "-g0", "-fopenmp-simd", "-funroll-loops", "-Wno-psabi"],
    )
    for name, headers in HEADERS.items()
]

setup(ext_modules=cythonize(extensions, build_dir="build"))
