apiVersion: 1
providers:
  - name: recoord
    type: file
    options:
      path: /etc/grafana/dashboards
