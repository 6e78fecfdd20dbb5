# Each rule must fire for the node called bad, and for no other. A series has a value a minute.
rule_files: [alerts.yml]
tests:
  - interval: 1m # A missed scrape is no alert.
    input_series:
      - {series: 'up{instance="bad",job="meshd"}', values: 1 0x40}
      - {series: 'up{instance="good",job="meshd"}', values: 1x28 0 1x10}
      - {series: 'up{instance="other",job="node"}', values: 0x40}
    alert_rule_test:
      - alertname: MeshNodeDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical, job: meshd}
            exp_annotations: {summary: "bad does not answer. See `systemctl status meshd`."}

  - interval: 1m # Nor is a moment with no link.
    input_series:
      - {series: 'mesh_links{instance="bad",state="up"}', values: 2 0x40}
      - {series: 'mesh_links{instance="good",state="up"}', values: 1x29 0 1x10}
    alert_rule_test:
      - alertname: MeshNodeIsolated
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical, state: up}
            exp_annotations: {summary: "bad has no link. `meshctl peers` says why."}

  - interval: 1m # One sighting counts for five minutes.
    input_series:
      - {series: 'mesh_cloned_keys{instance="bad"}', values: 0x40}
      - {series: 'mesh_ring_duplicate_key{instance="bad"}', values: 0x27 1 0x10}
      - {series: 'mesh_cloned_keys{instance="good"}', values: 1x10 0x30}
      - {series: 'mesh_ring_duplicate_key{instance="good"}', values: 0x40}
    alert_rule_test:
      - alertname: MeshClonedKey
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations: {summary: "bad sees two nodes with one key. `meshctl status` names it."}

  - interval: 1m # One restart is an upgrade.
    input_series:
      - {series: 'mesh_uptime_seconds{instance="bad"}', values: 0+60x20 0 60 0 60 0+60x10}
      - {series: 'mesh_uptime_seconds{instance="good"}', values: 0+60x20 0+60x20}
    alert_rule_test:
      - alertname: MeshNodeRestarting
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: "bad has restarted 3 times in 15 minutes. See its log."}

  - interval: 1m # An isolated node is not reported twice.
    input_series:
      - {series: 'mesh_links{instance="bad",state="down"}', values: 2x40}
      - {series: 'mesh_links{instance="bad",state="up"}', values: 1x40}
      - {series: 'mesh_links{instance="isolated",state="down"}', values: 2x40}
      - {series: 'mesh_links{instance="isolated",state="up"}', values: 0x40}
    alert_rule_test:
      - alertname: MeshPeerDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning, state: down}
            exp_annotations: {summary: "bad has no link to 2 of its peers. `meshctl peers` says why."}

  - interval: 1m # A suspect link costs nothing.
    input_series:
      - {series: 'mesh_link_events_total{instance="bad",event="dead"}', values: 0+1x40}
      - {series: 'mesh_link_events_total{instance="good",event="dead"}', values: 0x20 2x20}
      - {series: 'mesh_link_events_total{instance="good",event="suspect"}', values: 0+9x40}
    alert_rule_test:
      - alertname: MeshLinksFlapping
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning, event: dead}
            exp_annotations: {summary: "Links of bad keep falling silent. Check the network under them."}

  - interval: 1m # A burst of changes is healing.
    input_series:
      - {series: 'mesh_ring_changes_total{instance="bad"}', values: 0+4x40}
      - {series: 'mesh_ring_changes_total{instance="good"}', values: 0x26 50x14}
    alert_rule_test:
      - alertname: MeshRingUnsettled
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: "The ring neighbours of bad keep changing. Look for a node that comes and goes."}

  - interval: 1m # So is a burst of drops.
    input_series:
      - {series: 'mesh_packets_dropped_total{instance="bad",reason="no_route"}', values: 0+120x40}
      - {series: 'mesh_packets_dropped_total{instance="good",reason="no_route"}', values: 0x26 5000x14}
    alert_rule_test:
      - alertname: MeshPacketsDropped
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning, reason: no_route}
            exp_annotations: {summary: "bad keeps dropping packets: no_route."}

  - interval: 1m # A limit may be touched now and then.
    input_series:
      - {series: 'mesh_service_limit_hits_total{instance="bad",limit="sessions"}', values: 0+1x40}
      - {series: 'mesh_router_limit_hits_total{instance="good",limit="flows"}', values: 0x26 9x14}
    alert_rule_test:
      - alertname: MeshLimitReached
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning, limit: sessions}
            exp_annotations: {summary: "bad keeps reaching its limit on sessions."}

  - interval: 1m # It is the share that counts.
    input_series:
      - {series: 'mesh_inbox_bytes{instance="bad"}', values: 95x40}
      - {series: 'mesh_inbox_quota_bytes{instance="bad"}', values: 100x40}
      - {series: 'mesh_inbox_bytes{instance="good"}', values: 800x40}
      - {series: 'mesh_inbox_quota_bytes{instance="good"}', values: 1000x40}
    alert_rule_test:
      - alertname: MeshInboxNearlyFull
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: "The inbox of bad is 95% full. Run `meshctl recv`."}

  - interval: 1m # A reload that is applied is no alert.
    input_series:
      - {series: 'mesh_reloads_total{instance="bad",outcome="refused"}', values: 0x25 1x15}
      - {series: 'mesh_reloads_total{instance="good",outcome="applied"}', values: 0+1x40}
    alert_rule_test:
      - alertname: MeshReloadRefused
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning, outcome: refused}
            exp_annotations: {summary: "bad refused its new settings, and runs on the old. See `meshd --check`."}
