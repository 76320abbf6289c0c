# Scrapes one controller on this machine. Add a target for each further one.
global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: reszo # the alert ReszoDown looks for this name
    static_configs:
      - targets: ["127.0.0.1:8750"]
    # A controller that listens off loopback needs its token:
    # authorization:
    #   credentials_file: /etc/prometheus/plant.token
