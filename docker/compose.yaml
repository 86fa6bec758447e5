# HESSMPC_API_KEY=some-secret docker compose -f docker/compose.yaml up --build
name: hessmpc

x-common: &common
  build:
    context: ..
    dockerfile: docker/Dockerfile
  environment:
    HESSMPC_API_KEY: ${HESSMPC_API_KEY:?set HESSMPC_API_KEY to a secret of your choice}
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  service:
    <<: *common
    ports: ["127.0.0.1:8000:8000"]
    restart: unless-stopped

  # A simulated PMU: it runs the built-in case study on the service's plans, and exits.
  pmu:
    <<: *common
    command: [simulate, --url, "http://service:8000", --out, out]
    healthcheck:
      disable: true
    depends_on:
      service:
        condition: service_healthy

  # An emulated site under a PMU's control, through Modbus on this container's own loopback.
  emulator:
    <<: *common
    command: [emulate, --pmu]
    healthcheck:
      disable: true
