# Alert rules for meshd.
# They expect the scrape job to be called meshd. After a change, run: promtool test rules alerts.test.yml
groups:
  - name: meshd
    rules:
      - alert: MeshNodeDown
        expr: up{job="meshd"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer. See `systemctl status meshd`."

      - alert: MeshNodeIsolated
        expr: mesh_links{state="up"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no link. `meshctl peers` says why."

      # The fight between two clones is damped, so the gauges need not be 1 at every scrape.
      - alert: MeshClonedKey
        expr: max_over_time(mesh_cloned_keys[5m]) + max_over_time(mesh_ring_duplicate_key[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} sees two nodes with one key. `meshctl status` names it."

      - alert: MeshNodeRestarting
        expr: resets(mesh_uptime_seconds[15m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has restarted {{ $value }} times in 15 minutes. See its log."

      # A node with no link at all has the alert above.
      - alert: MeshPeerDown
        expr: mesh_links{state="down"} > 0 and ignoring (state) mesh_links{state="up"} > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no link to {{ $value }} of its peers. `meshctl peers` says why."

      - alert: MeshLinksFlapping
        expr: increase(mesh_link_events_total{event="dead"}[15m]) > 5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Links of {{ $labels.instance }} keep falling silent. Check the network under them."

      # A join or a death changes a node's ring neighbours a few times, and then no more.
      - alert: MeshRingUnsettled
        expr: increase(mesh_ring_changes_total[5m]) > 10
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The ring neighbours of {{ $labels.instance }} keep changing. Look for a node that comes and goes."

      - alert: MeshPacketsDropped
        expr: rate(mesh_packets_dropped_total[5m]) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps dropping packets: {{ $labels.reason }}."

      - alert: MeshLimitReached
        expr: rate(mesh_router_limit_hits_total[5m]) > 0 or rate(mesh_service_limit_hits_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps reaching its limit on {{ $labels.limit }}."

      - alert: MeshInboxNearlyFull
        expr: mesh_inbox_bytes / mesh_inbox_quota_bytes > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The inbox of {{ $labels.instance }} is {{ $value | humanizePercentage }} full. Run `meshctl recv`."

      - alert: MeshReloadRefused
        expr: increase(mesh_reloads_total{outcome="refused"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its new settings, and runs on the old. See `meshd --check`."
