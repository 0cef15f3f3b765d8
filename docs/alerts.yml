# Example Prometheus alert rules for the metrics of `meshtune controller`. See monitoring.md.
groups:
  - name: meshtune
    rules:
      - alert: MeshControllerHasNoBroker
        expr: meshtune_broker_connected == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The controller cannot reach its broker, so every router will look silent.

      - alert: MeshRouterSilent
        expr: meshtune_router_up == 0 and on (instance) meshtune_broker_connected == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.router }} has stopped reporting."

      - alert: MeshRouterStarved
        expr: >-
          avg_over_time(meshtune_router_gets_bytes_per_second[10m])
          < 0.5 * avg_over_time(meshtune_router_wants_bytes_per_second[10m])
          and avg_over_time(meshtune_router_wants_bytes_per_second[10m]) > 125000
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.router }} gets under half of what it wants. See `meshtune explain`."

      - alert: MeshRouterSlow
        expr: >-
          avg_over_time(meshtune_router_latency_seconds[10m]) > 0.1
          or avg_over_time(meshtune_router_loss_ratio[10m]) > 0.15
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The way from {{ $labels.router }} to its gateway is slow or lossy."

      - alert: MeshUplinkDown
        expr: meshtune_uplink_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The uplink of {{ $labels.router }} is down."

      - alert: MeshUplinkFull
        expr: avg_over_time(meshtune_uplink_use_ratio[15m]) > 0.85
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "The uplink of {{ $labels.router }} is full, and no channel can widen it."

      - alert: MeshRadioDown
        expr: meshtune_radio_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.interface }} of {{ $labels.router }} is down."

      - alert: MeshChannelJammed
        expr: meshtune_radio_foreign_ratio > 0.5 and meshtune_radio_airtime_ratio > 0.05
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Foreign senders take most of a channel that {{ $labels.router }} still uses."

      - alert: MeshRouterRestless
        expr: increase(meshtune_router_moves_total[1h]) > 20
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.router }} keeps changing channel. See `meshtune explain`."

      - alert: MeshAgentRestarting
        expr: resets(meshtune_router_uptime_seconds[1h]) > 3
        labels: {severity: warning}
        annotations:
          summary: "The agent of {{ $labels.router }} keeps restarting."

      - alert: MeshCommandRejected
        expr: increase(meshtune_router_rejected_commands_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.router }} was sent a forged, replayed or late command."

      - alert: MeshPlanAwaitsApproval
        expr: meshtune_router_plans_awaiting_approval > 0
        labels: {severity: info}
        annotations:
          summary: "A plan of {{ $labels.router }} waits. See `meshtune status`."
