# A plain Prometheus rule file. The chart's PrometheusRule holds the same groups.
groups:
  - name: keywheel
    rules:
      - alert: KeywheelKeyStalled
        expr: max by (namespace, name, reason) (keywheel_key_stalled) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "SigningKey {{ $labels.namespace }}/{{ $labels.name }} is stalled ({{ $labels.reason }})"
          description: It will not rotate until someone acts. `keywheel status` names the choices.
      - alert: KeywheelRevokedKeyHeld
        expr: max by (namespace, name) (keywheel_revoked_key_holders) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "A revoked key of {{ $labels.namespace }}/{{ $labels.name }} may still be accepted"
          description: A Secret, a ConfigMap, a pod or a URL of confirmAt has not let go of it. `keywheel status` names them.
      - alert: KeywheelKeyWarning
        expr: max by (namespace, name, reason) (keywheel_key_warning) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "SigningKey {{ $labels.namespace }}/{{ $labels.name }} has a warning ({{ $labels.reason }})"
          description: "`keywheel status` gives the cause and the way out."
      - alert: KeywheelKeyNotReady
        expr: >-
          max by (namespace, name) (keywheel_key_ready) == 0
          unless on (namespace, name) keywheel_key_stalled == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "SigningKey {{ $labels.namespace }}/{{ $labels.name }} is not ready"
          description: A write, an import or its backend keeps failing. `keywheel status` gives the cause.
      - alert: KeywheelRotationHeld
        expr: max by (namespace, name, reason) (keywheel_rotation_held) == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The rotation of {{ $labels.namespace }}/{{ $labels.name }} is held ({{ $labels.reason }})"
          description: Tokens still verify. `keywheel status` names what it is waiting for.
      - alert: KeywheelRotationOverdue
        expr: max by (namespace, name) (keywheel_rotation_overdue_seconds) > 86400
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The rotation of {{ $labels.namespace }}/{{ $labels.name }} is more than a day overdue"
          description: The key is signing for longer than planned. End the hold, or use `keywheel rotate NAME -n NAMESPACE --force`.
      - alert: KeywheelCopiesStale
        expr: max by (namespace, name) (keywheel_stale_copies) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Stale copies of {{ $labels.namespace }}/{{ $labels.name }}: {{ $value }}"
          description: They may lack a new key or hold a revoked one. `keywheel status` names the namespaces.
      - alert: KeywheelMirrorStalled
        expr: max by (namespace, name, reason) (keywheel_mirror_stalled) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "KeyMirror {{ $labels.namespace }}/{{ $labels.name }} is stalled ({{ $labels.reason }})"
          description: It follows no rotation or revocation until someone acts. `keywheel status` gives the way out.
      - alert: KeywheelMirrorStale
        expr: >-
          max by (namespace, name) (keywheel_mirror_stale_seconds) > 600
          unless on (namespace, name) keywheel_mirror_stalled == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The source of KeyMirror {{ $labels.namespace }}/{{ $labels.name }} has given no keys for over 10 minutes"
          description: Its last good keys stay published, and may lack a new key or hold a revoked one. `keywheel status` gives the cause.
      - alert: KeywheelMirrorNotReady
        expr: >-
          max by (namespace, name) (keywheel_mirror_ready) == 0
          unless on (namespace, name) keywheel_mirror_stalled == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "KeyMirror {{ $labels.namespace }}/{{ $labels.name }} is not ready"
          description: It has no keys, or cannot write them. `keywheel status` gives the cause.
      - alert: KeywheelMirrorRemovedKeyHeld
        expr: max by (namespace, name) (keywheel_mirror_removed_key_holders) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A key that the source of KeyMirror {{ $labels.namespace }}/{{ $labels.name }} has removed may still be accepted"
          description: The source may have revoked it. `keywheel status` names what has not let go of it.
      - alert: KeywheelMirrorCopiesStale
        expr: max by (namespace, name) (keywheel_mirror_stale_copies) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Stale copies of KeyMirror {{ $labels.namespace }}/{{ $labels.name }}: {{ $value }}"
          description: They may lack a new key or hold a removed one. `keywheel status` names the namespaces.
      - alert: KeywheelMirrorWarning
        expr: max by (namespace, name, reason) (keywheel_mirror_warning) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "KeyMirror {{ $labels.namespace }}/{{ $labels.name }} has a warning ({{ $labels.reason }})"
          description: "`keywheel status` gives the cause and the way out."
      - alert: KeywheelBackendDown
        expr: min by (backend) (keywheel_backend_up) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "A Keywheel pod cannot sign with backend {{ $labels.backend }}"
          description: Tokens still verify, but a server in this state issues none. The pod's log gives the cause.
      - alert: KeywheelBackendStrangers
        expr: max by (backend) (keywheel_backend_strangers) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "Keys in backend {{ $labels.backend }} that no keyring names: {{ $value }}"
          description: Keywheel never deletes them. `keywheel check` names them.
      - alert: KeywheelNoLeader
        expr: absent(keywheel_leader == 1)
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: No Keywheel controller is leading
          description: Tokens still verify, but no key is rotated or revoked. Check the controller's pods and logs.
      - alert: KeywheelControllerStale
        expr: keywheel_controller_view_age_seconds > 300
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A Keywheel controller's view of the cluster is over 5 minutes old
          description: It may miss revocations, and the statuses may be out of date. Check its log, the API server and etcd.
      - alert: KeywheelServerDown
        expr: absent(keywheel_server_view_age_seconds)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No Keywheel server is running, or none has loaded its keys
          description: Discovery and the token endpoint do not answer. Mounted keys still work.
      - alert: KeywheelServerStale
        expr: keywheel_server_view_age_seconds > 600 or keywheel_server_stale == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A Keywheel server's view of the cluster is over 10 minutes old, or past --max-staleness
          description: It stops issuing tokens at --max-staleness, but goes on serving keys that may have been revoked.
      - alert: KeywheelServerErrors
        expr: >-
          sum by (endpoint) (rate(keywheel_http_requests_total{code=~"5.."}[5m]))
          / sum by (endpoint) (rate(keywheel_http_requests_total[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 5% of {{ $labels.endpoint }} requests to Keywheel fail"
          description: The server's log gives each cause. If its signing queue is full, add replicas.
      - alert: KeywheelCertificateExpiring
        expr: min(keywheel_serving_certificate_expiry_timestamp_seconds) - time() < 7 * 86400
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: Keywheel's serving certificate expires within a week
          description: It has not been renewed. Check the controller's log, or whatever issues tls.secretName.
