# The schedule, against a Prefect server on PostgreSQL. Linted, but not run by the project's tests.
# Sources' keys and alert addresses go in the file that ENV_FILE names; EXTRAS, such as postgres,dask, go in the image.
# Set WORKSPACE, PREFECT_AUTH and POSTGRES_PASSWORD, then: docker compose -f deployments/compose.yaml up -d
name: multiaplf

x-multiaplf: &multiaplf
  build:
    context: ..
    dockerfile: deployments/Dockerfile
    args:
      EXTRAS: ${EXTRAS:-}
  init: true
  restart: unless-stopped

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?letters and digits only}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, prefect]
      interval: 5s
      retries: 12

  prefect:
    <<: *multiaplf
    command: [prefect, server, start, --host, 0.0.0.0]
    environment:
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD}@postgres/prefect
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_AUTH:?USER:PASSWORD for the Prefect UI and API}
      PREFECT_API_AUTH_STRING: ${PREFECT_AUTH}
      PREFECT_UI_API_URL: /api
    ports:
      - 127.0.0.1:4200:4200
    depends_on:
      postgres:
        condition: service_healthy
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 10s
      start_period: 2m

  schedule:
    <<: *multiaplf
    hostname: multiaplf # part of the deployment's name, which should outlast the container
    env_file:
      - path: ${ENV_FILE:-/etc/multiaplf.env}
        required: false
        format: raw # a password may hold a $
    environment:
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: ${PREFECT_AUTH}
      PREFECT_UI_URL: http://127.0.0.1:4200
    volumes:
      - ${WORKSPACE:?the workspace's absolute path, writable by user 1000}:/workspace
      - models:/home/multiaplf/.cache
    stop_grace_period: 90s
    depends_on:
      prefect:
        condition: service_healthy

volumes:
  models:
  postgres:
