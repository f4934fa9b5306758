"""Builds the compiled loops; all other metadata is in pyproject.toml."""

from glob import glob

from Cython.Build import cythonize
from setuptools import Extension, setup

# Top-level names, so that the source folder cannot hide them when Python runs in the checkout.
extensions = [
    Extension(
        f"_pint_mpi_{name}",
        [f"pint_mpi/_kernels/{name}.pyx"],
        include_dirs=["pint_mpi/_kernels"],
        depends=sorted(glob("pint_mpi/_kernels/*.h")),
        extra_compile_args=["-O3", "-g0", "-fopenmp-simd", "-funroll-loops", "-Wno-psabi"],
    )
    for name in ("kernels", "lines")
]

setup(ext_modules=cythonize(extensions, build_dir="build"))
