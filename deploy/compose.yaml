# One machine with everything. docs/admin/deployment.md says what .env and tls/ must hold.
name: gridtender

x-platform: &platform
  build: { context: .., dockerfile: deploy/Dockerfile }
  init: true
  restart: unless-stopped
  volumes: [data:/data]
  environment:
    DATABASE_URL: postgresql://gridtender:${POSTGRES_PASSWORD:?}@postgres/gridtender
    REDIS_URL: redis://:${REDIS_PASSWORD:?}@redis:6379/0
    MQTT_URL: mqtts://mosquitto:8883
    GRIDTENDER_MQTT_FOLDER: /data/mosquitto
    GRIDTENDER_PUBLIC_URL: https://${PUBLIC_HOST:?}
    # The proxy's address: it alone may name a caller's address and certificate.
    FORWARDED_ALLOW_IPS: 172.28.0.2
    GRIDTENDER_CERTIFICATE_PROXIES: 172.28.0.2
    # Each of these is passed on if .env sets it.
    GRIDTENDER_EMAIL_FROM:
    GRIDTENDER_HEARTBEAT_URL:
    GRIDTENDER_LOG_FORMAT:
    GRIDTENDER_LOG_LEVEL:
    GRIDTENDER_OLD_SECRET_KEY:
    GRIDTENDER_OPEN_METEO_KEY:
    GRIDTENDER_OPEN_METEO_URL:
    GRIDTENDER_READINGS_KEPT_DAYS:
    GRIDTENDER_ROLLUPS_KEPT_DAYS:
    GRIDTENDER_SECRET_KEY:
    GRIDTENDER_SMTP_URL:
    GRIDTENDER_TIME_ZONE:

services:
  gridtender:
    <<: *platform
    stop_grace_period: 30s
    depends_on:
      postgres: { condition: service_healthy }
      redis: { condition: service_started }

  mosquitto:
    <<: *platform
    command:
      - sh
      - -c
      - >-
        gridtender mqtt setup /data/mosquitto --host mosquitto --host ${PUBLIC_HOST} --bind 0.0.0.0
        && exec mosquitto -c /data/mosquitto/mosquitto.conf
    # So that the platform can tell it to reload when a node is added or revoked.
    pid: service:gridtender
    healthcheck: { disable: true }
    ports: ["8883:8883"]
    depends_on:
      gridtender: { condition: service_healthy, restart: true }

  proxy:
    image: nginx:1.28
    restart: unless-stopped
    ports: ["80:80", "443:443", "8443:8443"]
    volumes:
      - ./nginx.conf:/etc/nginx/conf.d/default.conf:ro
      - ./tls:/etc/nginx/tls:ro
    networks:
      default: { ipv4_address: 172.28.0.2 }
    depends_on:
      gridtender: { condition: service_started, restart: true }

  postgres:
    image: postgres:16
    restart: unless-stopped
    command: [postgres, -c, shared_buffers=1GB, -c, max_connections=200]
    shm_size: 256mb
    environment:
      POSTGRES_USER: gridtender
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes: [postgres:/var/lib/postgresql/data]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1]
      interval: 5s

  redis:
    image: redis:7
    restart: unless-stopped
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?}"]

networks:
  default:
    ipam:
      config: [{ subnet: 172.28.0.0/24, ip_range: 172.28.0.128/25 }]

volumes:
  data:
  postgres:
