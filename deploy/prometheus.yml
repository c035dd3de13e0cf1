global:
  scrape_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: adpace
    authorization:
      credentials_file: /token/page
    # One sink: each of several would report the whole run.
    static_configs:
      - targets: ["sink:8080"]
