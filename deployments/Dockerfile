# Not built or run by the project's tests. Build from the repository's root:
#   docker build -f deployments/Dockerfile --build-arg EXTRAS=postgres,dask -t multiaplf .
FROM python:3.11-slim AS wheel
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY multiaplf multiaplf
COPY flows flows
COPY sql sql
COPY deployments/*.py deployments/
RUN pip wheel --no-cache-dir --no-deps --wheel-dir /wheels .

FROM python:3.11-slim
ARG EXTRAS=""
RUN --mount=from=wheel,source=/wheels,target=/wheels \
    pip install --no-cache-dir "$(echo /wheels/*.whl)${EXTRAS:+[$EXTRAS]}" \
    && useradd --create-home --uid 1000 multiaplf \
    && install -d -o multiaplf /workspace /home/multiaplf/.cache
ENV DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT=false \
    PREFECT_UI_STATIC_DIRECTORY=/home/multiaplf/ui
USER 1000
WORKDIR /workspace
CMD ["multiaplf", "serve"]
