# From the checkout's root:
#     docker build -f docker/Dockerfile -t pint_mpi .
#     docker run --rm --shm-size=1g pint_mpi
ARG BASE=debian:bookworm-slim

FROM ${BASE} AS runtime
# Debian keeps only the current version of a package, so a pin would soon break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends python3 \
    && rm -rf /var/lib/apt/lists/*

FROM runtime AS build
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends \
        ca-certificates g++ gcc libc6-dev python3-dev python3-venv \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /source
COPY pyproject.toml setup.py README.md ./
COPY pint_mpi pint_mpi
RUN python3 -m venv /opt/pint_mpi \
    && /opt/pint_mpi/bin/pip install --no-cache-dir ".[mpich,mesh,plot]"

FROM runtime
COPY --from=build /opt/pint_mpi /opt/pint_mpi
RUN useradd --create-home --uid 1000 pint
ENV PATH=/opt/pint_mpi/bin:/usr/local/bin:/usr/bin:/bin
# Rootless runtimes give each rank a user namespace, which hides the others' memory and /proc.
ENV MPIR_CVAR_CH4_CMA_ENABLE=0
ENV UCX_POSIX_USE_PROC_LINK=n
# Cluster runtimes mount the home folder, whose packages must not replace the image's.
ENV PYTHONNOUSERSITE=1
USER 1000
WORKDIR /home/pint
CMD ["mpirun", "-n", "4", "python", "-m", "pint_mpi.solve"]
