# One machine's portal. Put a TLS proxy in front of 127.0.0.1:8000; docs/server/deploy.md has the steps.
name: flexledger

x-logging: &logging
  driver: json-file
  options: {max-size: 100m, max-file: "5"}

x-portal: &portal
  build: {context: .., dockerfile: docker/Dockerfile}
  env_file: .env
  environment:
    FLEXLEDGER_SECRET_KEY: ${FLEXLEDGER_SECRET_KEY:?set it in docker/.env}
    FLEXLEDGER_URL: ${FLEXLEDGER_URL:?set it in docker/.env}
    DATABASE_URL: postgresql://flexledger:${POSTGRES_PASSWORD:?set it in docker/.env}@postgres:5432/flexledger
    REDIS_URL: redis://redis:6379/0
  depends_on:
    migrate: {condition: service_completed_successfully}
    redis: {condition: service_healthy}
  init: true
  read_only: true
  # A meter file of up to 1 GiB waits here, so it is on disk and not in memory.
  volumes: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  logging: *logging

x-checked: &checked
  interval: 15s
  timeout: 20s
  retries: 3
  start_period: 60s

services:
  migrate:
    <<: *portal
    command: [flexledger, migrate, --no-input]
    depends_on:
      postgres: {condition: service_healthy}
    restart: "no"

  web:
    <<: *portal
    command: [flexledger, web, --host, 0.0.0.0, --port, "8000"]
    ports: ["127.0.0.1:8000:8000"]
    stop_grace_period: 70s
    healthcheck:
      <<: *checked
      test: [CMD, python, -m, flexledger.portal.probe, web, --port, "8000"]

  dispatch:
    <<: *portal
    command: [flexledger, worker, --queue, dispatch]
    stop_grace_period: 30s
    healthcheck:
      <<: *checked
      test: [CMD, python, -m, flexledger.portal.probe, dispatch]

  batch:
    <<: *portal
    command: [flexledger, worker, --queue, batch]
    # A tenth of the usual share, so that a close or a large file does not slow a dispatch.
    cpu_shares: 110
    stop_grace_period: 2m
    healthcheck:
      <<: *checked
      test: [CMD, python, -m, flexledger.portal.probe, batch]

  beat:
    <<: *portal
    command: [flexledger, beat]
    healthcheck:
      <<: *checked
      test: [CMD, python, -m, flexledger.portal.probe, beat]

  postgres:
    image: postgres:15
    # Each thread of the web server and of the dispatch worker may hold a connection.
    command: [postgres, -c, max_connections=300, -c, shared_buffers=512MB]
    environment:
      POSTGRES_USER: flexledger
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in docker/.env}
      POSTGRES_INITDB_ARGS: --data-checksums
    volumes: ["database:/var/lib/postgresql/data"]
    shm_size: 256m
    stop_grace_period: 1m
    restart: unless-stopped
    logging: *logging
    healthcheck:
      <<: *checked
      # By TCP, since the server that sets up a new database answers only on its socket.
      test: [CMD, pg_isready, -h, 127.0.0.1, -p, "5432", -U, flexledger]

  redis:
    image: redis:7
    # Jobs live in the database, so there is nothing here to keep.
    command: [redis-server, --save, "", --appendonly, "no"]
    restart: unless-stopped
    logging: *logging
    healthcheck:
      <<: *checked
      test: [CMD, redis-cli, -h, 127.0.0.1, -p, "6379", ping]

volumes:
  database:
