# Written by `meshctl testbed`.
global:
  scrape_interval: 2s
  evaluation_interval: 10s
rule_files:
  - alerts.yml
scrape_configs:
  - job_name: meshd
    static_configs:
      - {targets: ["alder.metrics:9100"], labels: {instance: "alder"}}
      - {targets: ["birch.metrics:9100"], labels: {instance: "birch"}}
      - {targets: ["cedar.metrics:9100"], labels: {instance: "cedar"}}
      - {targets: ["dogwood.metrics:9100"], labels: {instance: "dogwood"}}
      - {targets: ["hazel.metrics:9100"], labels: {instance: "hazel"}}
      - {targets: ["elm.metrics:9100"], labels: {instance: "elm"}}
      - {targets: ["fir.metrics:9100"], labels: {instance: "fir"}}
      - {targets: ["ginkgo.metrics:9100"], labels: {instance: "ginkgo"}}
