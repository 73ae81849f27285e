# From the project's root: docker build -f docker/Dockerfile -t demultiple .
FROM python:3.12-slim AS build
WORKDIR /source
COPY README.md pyproject.toml ./
COPY pipeline pipeline
# The view extra brings Bokeh, without which the scheduler has no dashboard.
RUN python -m venv /opt/demultiple && /opt/demultiple/bin/pip install --no-cache-dir ".[s3,view]"
COPY docker/compile_kernels.py ./
# Containers only read these kernels. Another kind of processor compiles its own into /tmp.
RUN NUMBA_CACHE_DIR=/opt/demultiple/kernels /opt/demultiple/bin/python compile_kernels.py

FROM python:3.12-slim
COPY --from=build /opt/demultiple /opt/demultiple
# Fonts are cached under HOME, which any user must be able to write.
ENV PATH=/opt/demultiple/bin:$PATH NUMBA_CACHE_DIR=/opt/demultiple/kernels HOME=/tmp PYTHONUNBUFFERED=1
# WORKDIR alone would give the folder to root, and a new named volume takes its owner and mode.
RUN install -d -o 1000 -g 1000 -m 1777 /data
WORKDIR /data
USER 1000:1000
CMD ["demultiple", "--help"]
