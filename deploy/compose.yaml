# One run, with a container a process: docker compose -f deploy/compose.yaml up --build
# The containers share one volume of keys. On real hosts, give each process only its own secret.
x-process: &process
  image: sduscb
  pull_policy: never
  init: true
  depends_on:
    prepare: { condition: service_completed_successfully }
  volumes: ["keys:/work/keys:ro", "maps:/work/maps:ro", "runs:/work/runs"]

services:
  prepare:
    image: sduscb
    build: { context: .., dockerfile: deploy/Dockerfile }
    command: sh -c "orchestrator keygen --out keys && orchestrator maps --out maps"
    volumes: ["keys:/work/keys", "maps:/work/maps"]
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

volumes: { keys: {}, maps: {}, runs: {} }
