global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

# The alerts and the dashboard rely on these job names. Add a target for each area.
scrape_configs:
  - job_name: recoord
    static_configs:
      - targets: ["127.0.0.1:9851"]
  # - job_name: recoord-gateway
  #   static_configs:
  #     - targets: ["127.0.0.1:9852"]
