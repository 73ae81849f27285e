# From the project's root: docker build -f docker/Dockerfile -t demultiple .
FROM python:3.12-slim AS build
WORKDIR /source
COPY README.md pyproject.toml ./
COPY pipeline pipeline
RUN python -m venv /opt/demultiple && /opt/demultiple/bin/pip install --no-cache-dir ".[s3]"

FROM python:3.12-slim
COPY --from=build /opt/demultiple /opt/demultiple
# Compiled kernels and fonts are cached under HOME, which any user must be able to write.
ENV PATH=/opt/demultiple/bin:$PATH HOME=/tmp PYTHONUNBUFFERED=1
WORKDIR /data
USER 1000:1000
CMD ["demultiple", "--help"]
