# Consul, NATS, two replicas of the registry service, and the example services.
# For one machine: every port is on loopback, and Consul and NATS take no credentials.
# The registry asks for its token on HTTP and on NATS.

# No `image`: services that build one tag at the same time can fail with "already exists".
x-node: &node
  build: .
  init: true
  restart: unless-stopped

x-checks: &checks
  interval: 5s
  timeout: 5s
  retries: 12

x-replica: &replica
  <<: *node
  command: seneca-registry serve --host 0.0.0.0 --port 10101 --allow-host registry-1,registry-2
  environment:
    REGISTRY_STORE: consul://consul:8500
    REGISTRY_NATS: nats://nats:4222
    REGISTRY_TOKEN: ${REGISTRY_TOKEN:-only-for-this-machine}
  depends_on:
    consul: { condition: service_healthy }
    nats: { condition: service_healthy }
  healthcheck:
    <<: *checks
    test:
      - CMD
      - node
      - -e
      - "fetch('http://127.0.0.1:10101/health').then(({ ok }) => process.exit(ok ? 0 : 1))"

x-example: &example
  <<: *node
  depends_on:
    registry-1: { condition: service_healthy }
    registry-2: { condition: service_healthy }
  environment:
    REGISTRY_STORE: nats://nats:4222
    REGISTRY_TOKEN: ${REGISTRY_TOKEN:-only-for-this-machine}
    HOST: 0.0.0.0
    PORT: '8080'
  healthcheck:
    <<: *checks
    test:
      - CMD
      - node
      - -e
      - require('node:net').connect(8080, '127.0.0.1', () => process.exit())

services:
  consul:
    image: hashicorp/consul:1.20
    command: agent -server -bootstrap-expect=1 -node=consul -client=0.0.0.0 -ui
    environment:
      # By default, a server that was off for a week refuses to start.
      CONSUL_LOCAL_CONFIG: '{"server_rejoin_age_max": "876000h"}'
    restart: unless-stopped
    volumes: ['consul-data:/consul/data']
    ports: ['127.0.0.1:8500:8500']
    healthcheck:
      <<: *checks
      test: [CMD, consul, operator, raft, list-peers]

  nats:
    image: nats:2.10-alpine
    command: --http_port 8222
    restart: unless-stopped
    ports: ['127.0.0.1:4222:4222']
    healthcheck:
      <<: *checks
      test: [CMD, wget, -q, -O, /dev/null, 'http://127.0.0.1:8222/healthz']

  registry-1:
    <<: *replica
    ports: ['127.0.0.1:10101:10101']

  registry-2:
    <<: *replica
    ports: ['127.0.0.1:10102:10101']

  pricing:
    <<: *example
    command: node node_modules/seneca-registry/dist/services/examples/pricing.js

  shop:
    <<: *example
    command: node node_modules/seneca-registry/dist/services/examples/shop.js
    ports: ['127.0.0.1:8080:8080']

volumes:
  consul-data:
