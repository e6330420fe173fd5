# Build from the project's root: docker build -f deploy/Dockerfile -t sduscb .
ARG BASE=python:3.12-slim

# This stage sees the source. The image takes only /opt/sduscb from it.
FROM ${BASE} AS build
COPY . /src
RUN python3 -m venv /opt/sduscb && /opt/sduscb/bin/pip install --no-cache-dir /src
# The machine code is for the processor that builds, unless this argument is "generic".
ARG NUMBA_CPU_NAME
ENV NUMBA_CACHE_DIR=/opt/sduscb/compiled
RUN /opt/sduscb/bin/orchestrator cache --compile && chmod -R a+rX /opt/sduscb/compiled

FROM ${BASE}
COPY --from=build /opt/sduscb /opt/sduscb
RUN useradd --create-home sduscb \
    && install -d -o sduscb /work /work/cache /work/keys /work/maps /work/runs
ENV PATH=/opt/sduscb/bin:${PATH} NUMBA_CACHE_DIR=/opt/sduscb/compiled OPENBLAS_NUM_THREADS=1
USER sduscb
WORKDIR /work
CMD ["orchestrator", "launch", "--cells", "3"]
