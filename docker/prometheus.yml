# For a Prometheus on the service's machine:  prometheus --config.file=docker/prometheus.yml
scrape_configs:
  - job_name: rtspd
    scrape_interval: 5s
    static_configs:
      - targets: ["127.0.0.1:8000"]
    # If the service has a token:
    # authorization: {credentials_file: /etc/prometheus/rtspd-token}
    # If it has a certificate:
    # scheme: https
    # tls_config: {ca_file: /etc/prometheus/rtspd-ca.pem}
