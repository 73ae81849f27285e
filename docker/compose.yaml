# DATA is the host folder that the services see as /data. OWNER is the user:group that writes there.
# See docs/production.md.
name: demultiple

x-service: &service
  image: demultiple
  pull_policy: never
  user: ${OWNER:-1000:1000}
  init: true
  environment:
    TZ: ${TZ:-UTC}
    # Each of these comes from your shell, and stays unset if it is unset there.
    AWS_ACCESS_KEY_ID:
    AWS_SECRET_ACCESS_KEY:
    AWS_SESSION_TOKEN:
    AWS_DEFAULT_REGION:
    AWS_ENDPOINT_URL:
    AWS_ENDPOINT_URL_S3:
  volumes:
    - type: bind
      source: ${DATA:-./data}
      target: /data
      bind:
        create_host_path: false  # Docker would make a folder that only root can write.

x-client: &client
  <<: *service
  depends_on:
    worker:
      condition: service_healthy

x-health: &health
  interval: 10s
  timeout: 10s
  start_period: 30s

services:
  scheduler:
    <<: *service
    # Every other service waits for this one, and uses its image. Compose can refuse to build one
    # tag several times.
    build:
      context: ..
      dockerfile: docker/Dockerfile
    environment:  # It reads no data, so it gets no credentials.
      TZ: ${TZ:-UTC}
    command: [dask, scheduler, --host, scheduler, --port, "8786", --dashboard-address, "scheduler:8787"]
    # A Dask scheduler runs any code sent to it, so never publish it beyond this machine.
    ports:
      - 127.0.0.1:8786:8786
      - 127.0.0.1:8787:8787
    restart: unless-stopped
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://scheduler:8787/health')"]

  worker:
    <<: *service
    # Without --memory-limit, Dask divides the container's memory among all the host's cores.
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "${THREADS:-2}", --memory-limit, "${MEMORY:-4GiB}", --dashboard-address, "127.0.0.1:8788"]
    deploy:
      replicas: ${WORKERS:-2}
      resources:
        limits:
          memory: ${MEMORY:-4GiB}
    depends_on:
      scheduler:
        condition: service_healthy
    restart: unless-stopped
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:8788/health')"]

  # docker compose run --rm demo
  demo:
    <<: *client
    profiles: [demo]
    command: [demultiple, demo, --scheduler, "tcp://scheduler:8786"]

  # DATA=/my/surveys docker compose run --rm job line.sgy -o out --velocity line.par
  job:
    <<: *client
    profiles: [job]
    entrypoint: [demultiple, run, --scheduler, "tcp://scheduler:8786"]
    command: [--help]

  # DATA=/my/surveys TZ=Europe/Oslo docker compose up -d scheduled
  scheduled:
    <<: *client
    profiles: [scheduled]
    command: [demultiple, reprocess, catalog.yaml, --cron, "${CRON:-0 2 * * *}", --scheduler, "tcp://scheduler:8786"]
    restart: unless-stopped
    stop_grace_period: 1m
    healthcheck:
      <<: *health
      interval: 1m
      test: [CMD, demultiple, reprocess, catalog.yaml, --check]
