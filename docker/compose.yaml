# The product mix in four containers, each with a key of its own:
#   docker compose -f docker/compose.yaml run --build --rm coordinator
name: speedcs

x-part: &part
  image: speedcs:local
  pull_policy: never
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-health: &health
  interval: 5s
  timeout: 10s
  start_period: 30s

services:
  # Makes the keys once, and keeps them on later starts. Only this service sees them all.
  keys:
    <<: *part
    pull_policy: build
    build:
      context: ..
      dockerfile: docker/Dockerfile
    command: [keys, lp, factory, --out, /srv/keys]
    network_mode: none
    volumes:
      - registry-keys:/srv/keys/registry
      - coordinator-keys:/srv/keys/coordinator
      - lp-keys:/srv/keys/lp
      - factory-keys:/srv/keys/factory

  registry:
    <<: *part
    command: [registry, --bind, "0.0.0.0:5570"]
    environment:
      SPEEDCS_KEYS: /srv/keys/registry
    volumes: ["registry-keys:/srv/keys/registry:ro"]
    restart: unless-stopped
    healthcheck:
      <<: *health
      test: [CMD, speedcs, hosts]
    depends_on:
      keys: {condition: service_completed_successfully}

  lp:
    <<: *part
    command: [serve, lp, --coupling, product-mix, --bind, "0.0.0.0:5571", --advertise, lp]
    environment:
      SPEEDCS_KEYS: /srv/keys/lp
      SPEEDCS_REGISTRY: registry
    volumes: ["lp-keys:/srv/keys/lp:ro"]
    restart: unless-stopped
    healthcheck:
      <<: *health
      test: [CMD, speedcs, hosts, lp]
    depends_on:
      registry: {condition: service_healthy}

  factory:
    <<: *part
    command: [serve, factory, --coupling, product-mix, --bind, "0.0.0.0:5571", --advertise, factory]
    environment:
      SPEEDCS_KEYS: /srv/keys/factory
      SPEEDCS_REGISTRY: registry
    volumes: ["factory-keys:/srv/keys/factory:ro"]
    restart: unless-stopped
    healthcheck:
      <<: *health
      test: [CMD, speedcs, hosts, factory]
    depends_on:
      registry: {condition: service_healthy}

  coordinator:
    <<: *part
    command: [run, product-mix]
    environment:
      SPEEDCS_KEYS: /srv/keys/coordinator
      SPEEDCS_REGISTRY: registry
      SPEEDCS_PATIENCE: "30"  # time for the engine to restart a host
    volumes:
      - coordinator-keys:/srv/keys/coordinator:ro
      - runs:/srv/runs
    depends_on:
      lp: {condition: service_healthy}
      factory: {condition: service_healthy}

volumes:
  registry-keys:
  coordinator-keys:
  lp-keys:
  factory-keys:
  runs:
