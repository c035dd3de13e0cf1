FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY adpace adpace
COPY streams streams
COPY producers producers
COPY pacer pacer
RUN python -m venv /opt/adpace \
    && /opt/adpace/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11-slim
COPY --from=build /opt/adpace /opt/adpace
# A new volume takes its owner from the folder that it covers.
RUN useradd --create-home --uid 10001 adpace && install -d -o adpace /data /token
# Numba keeps its compiled kernels beside the source, which this user cannot write to.
ENV PATH=/opt/adpace/bin:$PATH NUMBA_CACHE_DIR=/home/adpace/.cache/numba PYTHONUNBUFFERED=1
USER 10001
WORKDIR /data
ENTRYPOINT ["adpace"]
CMD ["--help"]
