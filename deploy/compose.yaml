# One run, with a container a process: docker compose -f deploy/compose.yaml up --build
# The containers share one volume of keys. On real hosts, give each process only its own secret.
x-container: &container
  image: sduscb
  init: true
  read_only: true
  tmpfs: [/tmp]
  environment: { SDUSCB_CACHE: /work/cache, MPLCONFIGDIR: /tmp/matplotlib }

x-process: &process
  <<: *container
  pull_policy: never
  depends_on:
    prepare: { condition: service_completed_successfully }
  volumes: ["cache:/work/cache:ro", "keys:/work/keys:ro", "maps:/work/maps:ro", "runs:/work/runs"]

services:
  # This keeps the keys, and cannot reach the results. It replaces the maps, which an earlier image
  # may have made. It compiles only if the image was built on another kind of processor.
  prepare:
    <<: *container
    build: { context: .., dockerfile: deploy/Dockerfile }
    command: >-
      sh -c "orchestrator keygen --out keys && orchestrator cache --compile
      && rm -f maps/node-*.ckm && orchestrator maps --out maps"
    volumes: ["cache:/work/cache", "keys:/work/keys", "maps:/work/maps"]
  orchestrator:
    <<: *process
    command: orchestrator listen tcp://0.0.0.0:5555 --keys keys
  server:
    <<: *process
    command: channel-server serve --join tcp://orchestrator:5555 --keys keys
  node-0:
    <<: *process
    command: bs-node --join tcp://orchestrator:5555 --keys keys --cell 0 --ckm maps/node-0.ckm
  node-1:
    <<: *process
    command: bs-node --join tcp://orchestrator:5555 --keys keys --cell 1 --ckm maps/node-1.ckm
  node-2:
    <<: *process
    command: bs-node --join tcp://orchestrator:5555 --keys keys --cell 2 --ckm maps/node-2.ckm

volumes: { cache: {}, keys: {}, maps: {}, runs: {} }
