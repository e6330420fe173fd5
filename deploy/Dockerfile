# Build from the project's root: docker build -f deploy/Dockerfile -t sduscb .
FROM python:3.12-slim
COPY . /src
RUN pip install --no-cache-dir /src && rm -r /src && useradd --create-home sduscb \
    && install -d -o sduscb /work /work/keys /work/maps /work/runs
ENV OPENBLAS_NUM_THREADS=1
USER sduscb
WORKDIR /work
CMD ["orchestrator", "launch", "--cells", "3"]
