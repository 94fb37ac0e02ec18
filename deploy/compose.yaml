# PostgreSQL, a leader, a standby and the console, on one machine. docs/production.md has the steps.

name: closebell

x-closebell: &closebell
  image: closebell
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  environment:
    CLOSEBELL_DATABASE_URL: postgresql://closebell@database:5432/closebell
    PGPASSWORD: ${DATABASE_PASSWORD:?set DATABASE_PASSWORD}
  volumes:
    - workspace:/var/lib/closebell
  depends_on:
    database:
      condition: service_healthy
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 90s

services:
  database:
    image: postgres:15
    environment:
      POSTGRES_USER: closebell
      POSTGRES_PASSWORD: ${DATABASE_PASSWORD:?set DATABASE_PASSWORD}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, since the image's first start runs a server that listens on its socket alone.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, closebell]
      interval: 5s
      retries: 20
    restart: unless-stopped

  daemon-a:
    <<: *closebell
    hostname: daemon-a
    command: [run]

  daemon-b:
    <<: *closebell
    hostname: daemon-b
    command: [run]

  console:
    <<: *closebell
    # It refuses an address other than loopback until the workspace has operators.
    command: [serve, --host, 0.0.0.0, --port, "8000"]
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen("http://127.0.0.1:8000/healthz")

volumes:
  database:
  workspace:
