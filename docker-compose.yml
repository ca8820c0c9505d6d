# Put a key and a password in a file named .env, beside this one, and start:
#
#     echo "ASSIMILO_API_KEYS=$(openssl rand -hex 24)" >> .env
#     echo "REDIS_PASSWORD=$(openssl rand -hex 24)" >> .env
#     docker compose up --build --wait --scale worker=4
#
# Any password will do; in .env, put single quotes around one that holds $ or #.
# .env may also set ASSIMILO_READ_KEYS, ASSIMILO_WRITE_KEYS, and ASSIMILO_PUBLISH, the port or
# address:port to publish. Other ASSIMILO_* settings go under a service's `environment`.
#
# For the MQTT bridge (docs/mqtt.md), set its variables below in .env, and add `--profile mqtt`.
name: assimilo

x-password: &password "${REDIS_PASSWORD:?add a line REDIS_PASSWORD=... to .env; openssl rand -hex 24 makes one}"

x-redis: &redis
  ASSIMILO_REDIS_URL: redis://redis:6379
  # The image's entry point escapes it and puts it into the URL.
  REDIS_PASSWORD: *password

x-assimilo: &assimilo
  build: .
  # A hung worker ends its own process, and relies on this to come back.
  restart: unless-stopped
  # As process 1, a worker that is still compiling would not hear SIGTERM.
  init: true
  depends_on:
    redis:
      condition: service_healthy

services:
  gateway:
    <<: *assimilo
    command: [assimilo, serve, --workers, "0", --host, 0.0.0.0, --port, "8000"]
    environment:
      <<: *redis
      ASSIMILO_API_KEYS: "${ASSIMILO_API_KEYS:?add a line ASSIMILO_API_KEYS=... to .env; openssl rand -hex 24 makes a key}"
      ASSIMILO_READ_KEYS: "${ASSIMILO_READ_KEYS:-}"
      ASSIMILO_WRITE_KEYS: "${ASSIMILO_WRITE_KEYS:-}"
    ports:
      - "${ASSIMILO_PUBLISH:-8000}:8000"
    healthcheck:
      # Not /readyz: with no worker, a gateway still stores readings and serves results.
      test:
        - CMD
        - python3
        - -c
        - |
          import http.client, sys
          gateway = http.client.HTTPConnection("127.0.0.1", 8000, timeout=4)
          gateway.request("GET", "/healthz")
          sys.exit(gateway.getresponse().status != 200)
      interval: 5s
      timeout: 5s
      start_period: 30s

  worker:
    <<: *assimilo
    command: [assimilo, worker]
    environment:
      <<: *redis
      ASSIMILO_HEARTBEAT_FILE: /tmp/heartbeat
    volumes:
      - kernels:/var/cache/assimilo
    healthcheck:
      # The file is touched each second, once the kernels are compiled and while Redis answers.
      test:
        - CMD
        - python3
        - -c
        - |
          import os, sys, time
          sys.exit(time.time() - os.path.getmtime(os.environ["ASSIMILO_HEARTBEAT_FILE"]) > 10)
      interval: 5s
      timeout: 5s
      start_period: 5m

  mqtt:
    <<: *assimilo
    profiles: [mqtt]
    command: [assimilo, mqtt]
    depends_on:
      gateway:
        condition: service_healthy
    environment:
      # None is marked as required, since Compose would then ask for it without the profile too.
      ASSIMILO_URL: http://gateway:8000
      ASSIMILO_API_KEY: "${ASSIMILO_MQTT_API_KEY:-}"
      ASSIMILO_MQTT_BROKER: "${ASSIMILO_MQTT_BROKER:-}"
      ASSIMILO_MQTT_USERNAME: "${ASSIMILO_MQTT_USERNAME:-}"
      ASSIMILO_MQTT_PASSWORD: "${ASSIMILO_MQTT_PASSWORD:-}"
      ASSIMILO_MQTT_EXPERIMENT: "${ASSIMILO_MQTT_EXPERIMENT:-}"
      ASSIMILO_MQTT_TOPIC: "${ASSIMILO_MQTT_TOPIC:-}"
      ASSIMILO_MQTT_PUBLISH: "${ASSIMILO_MQTT_PUBLISH:-}"
      ASSIMILO_MQTT_CONFIG: "${ASSIMILO_MQTT_CONFIG:-}"
      ASSIMILO_MQTT_STATE_DIR: /var/lib/assimilo
      ASSIMILO_MQTT_HEARTBEAT_FILE: /tmp/heartbeat
    volumes:
      - bridge:/var/lib/assimilo
      # For a file of settings, and certificates: ASSIMILO_MQTT_CONFIG=/etc/assimilo/mqtt.yaml
      - ./mqtt-config:/etc/assimilo:ro
    healthcheck:
      # The file is touched each second while the broker is connected.
      test:
        - CMD
        - python3
        - -c
        - |
          import os, sys, time
          sys.exit(time.time() - os.path.getmtime(os.environ["ASSIMILO_MQTT_HEARTBEAT_FILE"]) > 10)
      interval: 5s
      timeout: 5s
      start_period: 30s

  redis:
    image: redis:7.4-alpine
    restart: unless-stopped
    command:
      - redis-server
      - --dir
      - /data
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --maxmemory-policy
      - noeviction
      - --save
      - ""
      - --rdbcompression
      - "no"
      - --requirepass
      - *password
    environment:
      REDISCLI_AUTH: *password
    volumes:
      - data:/data
    healthcheck:
      # Without -e, a refusal such as LOADING would count as success.
      test: [CMD, redis-cli, -e, ping]
      interval: 2s
      timeout: 5s
      start_period: 5m

volumes:
  bridge:
  data:
  kernels:
