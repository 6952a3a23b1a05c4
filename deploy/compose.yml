# GRAFANA_PASSWORD=... docker compose -f deploy/compose.yml up
# A trial stack, reachable from this machine only. Its broker has no TLS and no users.
name: recoord

services:
  mosquitto:
    image: eclipse-mosquitto:2
    volumes:
      - ./compose/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
    ports: ["127.0.0.1:1883:1883"]
    restart: unless-stopped

  recoord:
    build:
      context: ..
      dockerfile: deploy/compose/Dockerfile
    volumes:
      - ./compose/config.toml:/etc/recoord/config.toml:ro
      - ../examples:/etc/recoord/examples:ro
      - state:/var/lib/recoord
    ports: ["127.0.0.1:9851:9851"]
    depends_on: [mosquitto]
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v2.53.0
    volumes:
      - ./compose/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
    ports: ["127.0.0.1:9090:9090"]
    restart: unless-stopped

  grafana:
    image: grafana/grafana:11.2.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?choose a password for the user admin}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/recoord.json
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [prometheus]
    restart: unless-stopped

volumes:
  state:
