# Prometheus alert rules. They expect the sink under the job name `adpace`, as in prometheus.yml.
# /healthz has each warning's message, with its figures.
groups:
  - name: adpace
    rules:
      - alert: AdpaceSinkDown
        expr: up{job="adpace"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The sink at {{ $labels.instance }} does not answer, so no other alert can fire.

      - alert: AdpaceStalled
        expr: adpace_run_state{state="stalled"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No window is closing. Look at the workers' logs, and at Kafka.

      - alert: AdpaceRulesStale
        expr: adpace_warnings{kind="stale_rules"} > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Ad servers are bidding by old rules.

      # The warning stays as long as the money is unbilled. This one is for money that is new.
      - alert: AdpaceMoneyGoingUnbilled
        expr: increase(adpace_unbilled_total[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: Money went unbilled in the last 15 minutes. The dead letters give the reasons.

      - alert: AdpaceMoneyUnbilled
        expr: adpace_warnings{kind="unbilled"} > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The run has money in its dead letters that it has not billed.

      - alert: AdpacePartitionBehind
        expr: adpace_warnings{kind="partition_behind"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A partition of the input runs behind the others.

      - alert: AdpaceTransactionOpen
        expr: adpace_warnings{kind="open_transaction"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A producer's open transaction hides events, so spend may be higher than it looks.

      - alert: AdpaceRegistryAway
        expr: adpace_warnings{kind="registry_away"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The schema registry does not answer, and the input waits for it.

      - alert: AdpaceRegistryLoginRefused
        expr: adpace_warnings{kind="registry_login_refused"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The schema registry refuses the login, and the input waits until it is put right.

      - alert: AdpaceBillingLowered
        expr: adpace_warnings{kind="billing_lowered"} > 0
        labels: {severity: warning}
        annotations:
          summary: A backdated change has lowered what a campaign was billed.

      - alert: AdpaceOutputFailed
        expr: adpace_warnings{kind="output_failed"} > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The run folder or the page fails. Pacing goes on.

      - alert: AdpaceMessagesLate
        expr: adpace_warnings{kind="late_messages"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A rising share of messages is late. Check the producers' clocks and the grace.

      - alert: AdpaceMessagesRejected
        expr: adpace_warnings{kind="rejected_messages"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A rising share of messages is rejected. The dead letters give the reasons.
