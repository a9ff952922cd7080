# Prometheus alert rules for Taskwarden. Name this file under rule_files, and scrape each node's /metrics as the job
# "taskwarden". The thresholds are starting points.
groups:
  - name: taskwarden
    rules:
      # The time of the last such run, and not a counter's increase: a node recovers runs as it starts, before its
      # first scrape, so its counter may begin at the very value that the crashed process had reached.
      - alert: TaskwardenRunInterrupted
        expr: time() - max by (task) (taskwarden_run_finished_timestamp_seconds{state="interrupted"}) < 15 * 60
        labels: { severity: critical }
        annotations:
          summary: A run of {{ $labels.task }} was interrupted, and its work may be partly done.

      - alert: TaskwardenRunFailed
        expr: time() - max by (task) (taskwarden_run_finished_timestamp_seconds{state=~"failed|timed_out"}) < 15 * 60
        labels: { severity: warning }
        annotations:
          summary: A run of {{ $labels.task }} failed or timed out.

      - alert: TaskwardenNodeDown
        expr: up{job="taskwarden"} == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Node {{ $labels.instance }} does not serve its metrics.

      # Longer than an election, and than a shutdown.
      - alert: TaskwardenNodeNotReady
        expr: taskwarden_ready == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Node {{ $labels.instance }} accepts no runs. Its store is probably away.

      # Waits are observed only when a run starts, so this covers the queue in which none does.
      - alert: TaskwardenQueueStalled
        expr: >-
          max by (task) (taskwarden_runs{state="queued"}) > 0
          unless max by (task) (taskwarden_runs{state="running"}) > 0
          unless max by (task) (taskwarden_task_paused) == 1
          unless sum by (task) (increase(taskwarden_wait_seconds_count[5m])) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: Runs of {{ $labels.task }} are queued, and none has started. Each run says what it waits for.

      - alert: TaskwardenLongWaits
        expr: histogram_quantile(0.9, sum by (task, le) (rate(taskwarden_wait_seconds_bucket[15m]))) > 300
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: A tenth of the runs of {{ $labels.task }} wait more than five minutes to start.

      - alert: TaskwardenThreadsFull
        expr: taskwarden_threads_busy >= taskwarden_threads_max
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Node {{ $labels.instance }} has no free thread.

      # Longer than a rolling deploy.
      - alert: TaskwardenVersionSkew
        expr: max by (task) (taskwarden_task_versions) > 1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: The nodes have different versions of {{ $labels.task }}. `taskwarden nodes` shows which.

      - alert: TaskwardenNotificationsFailing
        expr: max by (endpoint) (taskwarden_notifications_retrying) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Notifications do not reach {{ $labels.endpoint }}. `taskwarden nodes` shows the last error.

      - alert: TaskwardenInternalErrors
        expr: sum by (instance) (increase(taskwarden_calls_total{code="internal"}[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: Node {{ $labels.instance }} failed a call unexpectedly. Its log has the cause.
