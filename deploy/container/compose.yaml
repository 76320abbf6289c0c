# A simulated plant and its controller. In this folder: docker compose up --build

name: reszo

x-reszo: &reszo
  build:
    context: ../..
    dockerfile: deploy/container/Dockerfile
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  plant:
    <<: *reszo
    command: ["sim", "bowl", "--noise", "0.01", "--drift", "0.05", "--bind", "tcp://*:5555"]

  controller:
    <<: *reszo
    command: ["run", "/etc/reszo/plant.toml", "--json-logs"]
    depends_on: [plant]  # so it stops first, while the plant still answers
    restart: on-failure:5
    stop_grace_period: 2m  # for the last ramp
    ports: ["127.0.0.1:8750:8750"]
    tmpfs: [/tmp]
    volumes:
      - ./plant.toml:/etc/reszo/plant.toml:ro
      - journal:/data

volumes:
  journal:
