ARG NODE_VERSION=26

# The full image has the compiler that SQLite needs where no prebuilt binary can be fetched.
FROM node:${NODE_VERSION}-trixie AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts && npm rebuild better-sqlite3
COPY tsconfig.json ./
COPY scripts scripts
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM node:${NODE_VERSION}-trixie-slim
# Tini reaps the processes that a killed plugin leaves behind, which Node as process 1 would not.
RUN apt-get update && apt-get install -y --no-install-recommends tini && rm -rf /var/lib/apt/lists/*
RUN install -d -o node -g node /var/lib/taskwarden
WORKDIR /app
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
# The sample plugins' own tsconfig.json extends this one.
COPY package.json tsconfig.json LICENSE ./
COPY plugins plugins
COPY --chown=node:node data data

# On this address the server refuses to start until it is given --auth, or --allow-unauthenticated.
ENV NODE_ENV=production \
    TASKWARDEN_HOST=0.0.0.0 \
    TASKWARDEN_STORE=/var/lib/taskwarden/taskwarden.db
# The user "node", as a number so that Kubernetes can tell that it is not root.
USER 1000:1000
VOLUME /var/lib/taskwarden
EXPOSE 50051 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["node", "-e", "fetch(`http://127.0.0.1:${process.env.TASKWARDEN_HTTP_PORT ?? 8080}/readyz`).then((answer) => process.exit(answer.ok ? 0 : 1), () => process.exit(1))"]
ENTRYPOINT ["tini", "--", "node", "/app/dist/cli/main.js"]
CMD ["serve"]
