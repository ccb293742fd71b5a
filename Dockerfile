FROM node:22-slim AS build
WORKDIR /source
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY . .
RUN npm pack

FROM node:22-slim
WORKDIR /app
COPY --from=build /source/seneca-registry-*.tgz ./
# With the Redis client, so that the image can use every store.
RUN npm install --ignore-scripts ./seneca-registry-*.tgz seneca@3 @redis/client@5 \
  && rm seneca-registry-*.tgz \
  && npm cache clean --force \
  && install -d -o node /data
COPY --from=build /source/dist/services/examples node_modules/seneca-registry/dist/services/examples
ENV PATH=/app/node_modules/.bin:$PATH XDG_DATA_HOME=/data
USER node
EXPOSE 10101
CMD ["seneca-registry", "serve", "--host", "0.0.0.0"]
