# Alert rules for a controller that is scraped as job "meshtune". docs/operating.md has the scrape config.
groups:
  - name: meshtune
    rules:
      - alert: MeshtuneControllerDown
        expr: up{job="meshtune"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The controller at {{ $labels.instance }} does not answer"
          description: The mesh keeps its channels meanwhile. See `journalctl -u meshtune-controller`.

      - alert: MeshtuneBrokerUnreachable
        expr: meshtune_broker_connected == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The controller cannot reach its broker
          description: No radio moves, and nothing is measured.

      # Without a broker every router looks offline, and that has an alert of its own.
      - alert: MeshtuneRouterOffline
        expr: meshtune_router_online == 0 and on (job, instance) meshtune_broker_connected == 1
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.node }} has stopped reporting"
          description: Check its power, its links and its agent.

      - alert: MeshtuneLinkDown
        expr: >-
          meshtune_link_peered == 0
          and on (job, instance, a) label_replace(meshtune_router_online == 1, "a", "$1", "node", "(.*)")
          and on (job, instance, b) label_replace(meshtune_router_online == 1, "b", "$1", "node", "(.*)")
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.a }} and {{ $labels.b }} both report, but are not peered"
          description: The link's page in the console says what would help.

      - alert: MeshtuneRolloutFailed
        expr: meshtune_rollout_failures > meshtune_rollout_failures offset 1h
        labels: {severity: warning}
        annotations:
          summary: A rollout failed, or measured worse, in the last hour
          description: "`meshtune history` names the router and the cause."

      - alert: MeshtuneRolloutStuck
        expr: meshtune_rollout_active == 1 and meshtune_paused == 0
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: A rollout has been running for two hours
          description: "`meshtune status` shows the steps that it waits for."

      - alert: MeshtuneNoValidPlan
        expr: meshtune_no_valid_plan == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: No plan can keep every link
          description: "`meshtune status` names the links and radios that conflict."

      - alert: MeshtuneSecondController
        expr: meshtune_other_controllers > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Another controller is on this mesh
          description: Only one of them sends commands. Stop the other.

      - alert: MeshtunePlanAwaitsApproval
        expr: meshtune_plan_proposed == 1
        for: 2d
        labels: {severity: info}
        annotations:
          summary: A better plan has been waiting for two days
          description: Approve or reject it.
