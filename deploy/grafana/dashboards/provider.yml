apiVersion: 1

providers:
  - name: adpace
    type: file
    options:
      path: /etc/grafana/provisioning/dashboards
