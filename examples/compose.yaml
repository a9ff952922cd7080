# One node with MongoDB. From the project's root:
#
#   node dist/cli/main.js token create on-call --role admin --auth examples/auth/auth.json
#   chmod a+r examples/auth/auth.json   # the container's user must read it; it holds only hashes
#   docker compose -f examples/compose.yaml up
name: taskwarden

services:
  taskwarden:
    build: ..
    environment:
      TASKWARDEN_STORE: mongodb://mongodb/taskwarden
      TASKWARDEN_AUTH: /etc/taskwarden/auth.json
      TASKWARDEN_SHUTDOWN_GRACE: 25s
    # Above the shutdown grace, so that the node ends its own runs before Docker kills it.
    stop_grace_period: 40s
    ports:
      - 127.0.0.1:50051:50051
      - 127.0.0.1:8080:8080
    volumes:
      # Folders, because a mounted file does not follow an edit that replaces it.
      - ./auth:/etc/taskwarden:ro
      - ../plugins:/app/plugins:ro
    depends_on:
      mongodb:
        condition: service_healthy
    restart: unless-stopped

  # It has no password and publishes no port: only the node above is meant to reach it.
  mongodb:
    image: mongo:8.0
    volumes:
      - mongodb:/data/db
    healthcheck:
      test: [CMD, mongosh, --quiet, --eval, "db.runCommand({ ping: 1 })"]
      interval: 10s
      start_period: 30s
    restart: unless-stopped

volumes:
  mongodb:
