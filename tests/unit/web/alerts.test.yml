rule_files: [../../../deploy/prometheus/alerts.yml]
evaluation_interval: 1m
tests:
  - name: an offline router is one alert, and a link between two that report is another
    interval: 1m
    input_series:
      - {series: 'meshtune_broker_connected{job="meshtune"}', values: 1x40}
      - {series: 'meshtune_router_online{job="meshtune",node="barn"}', values: 0x40}
      - {series: 'meshtune_router_online{job="meshtune",node="gate"}', values: 1x40}
      - {series: 'meshtune_router_online{job="meshtune",node="roof"}', values: 1x40}
      - {series: 'meshtune_link_peered{job="meshtune",a="barn",b="roof"}', values: 0x40}
      - {series: 'meshtune_link_peered{job="meshtune",a="gate",b="roof"}', values: 0x40}
    promql_expr_test:
      - expr: count by (alertname, node, a) (ALERTS{alertstate="firing"})
        eval_time: 35m
        exp_samples:
          - {labels: '{alertname="MeshtuneRouterOffline",node="barn"}', value: 1}
          - {labels: '{alertname="MeshtuneLinkDown",a="gate"}', value: 1}

  - name: a dead broker does not blame the routers
    interval: 1m
    input_series:
      - {series: 'meshtune_broker_connected{job="meshtune"}', values: 0x20}
      - {series: 'meshtune_router_online{job="meshtune",node="barn"}', values: 0x20}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples: [{labels: '{alertname="MeshtuneBrokerUnreachable"}', value: 1}]

  - name: a failed rollout is reported for an hour
    interval: 1m
    input_series:
      - {series: 'meshtune_rollout_failures{job="meshtune"}', values: 0x70 1x90}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 80m
        exp_samples: [{labels: '{alertname="MeshtuneRolloutFailed"}', value: 1}]
      - {expr: ALERTS, eval_time: 150m, exp_samples: []}
