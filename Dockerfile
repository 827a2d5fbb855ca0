# UNTESTED: this image has never been built or run. See docs/operate/workers.md.
FROM node:24-slim
WORKDIR /app
COPY . .
RUN npm ci && npm prune --omit=dev --ignore-scripts

USER node
EXPOSE 9464
HEALTHCHECK CMD ["node", "-e", "fetch('http://127.0.0.1:9464/health').then(({ ok }) => process.exit(ok ? 0 : 1))"]
# No shell and no npm in between, so that SIGTERM reaches the worker. DREY_HAZELCAST names the cluster.
ENTRYPOINT ["node", "dist/cli.js", "worker", "--host", "0.0.0.0", "--port", "9464"]
CMD ["examples/index.ts"]
