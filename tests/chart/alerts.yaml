# For `promtool test rules`. Each case has a series that must fire, and its nearest healthy neighbour.
rule_files: [../../charts/keywheel/files/alerts.yaml]
tests:
  - name: a stalled key pages, and is not also reported as unready
    interval: 1m
    input_series:
      - {series: 'keywheel_key_stalled{namespace="auth", name="lost", reason="KeyringMissing", pod="a"}', values: 1x20}
      - {series: 'keywheel_key_ready{namespace="auth", name="lost", pod="a"}', values: 0x20}
      - {series: 'keywheel_key_ready{namespace="auth", name="failing", pod="a"}', values: 0x20}
      - {series: 'keywheel_key_ready{namespace="auth", name="new", pod="a"}', values: 0x3 1x16}
    alert_rule_test:
      - alertname: KeywheelKeyStalled
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, namespace: auth, name: lost, reason: KeyringMissing}
            exp_annotations:
              summary: SigningKey auth/lost is stalled (KeyringMissing)
              description: It will not rotate until someone acts. `keywheel status` names the choices.
      - {alertname: KeywheelKeyNotReady, eval_time: 3m}
      - alertname: KeywheelKeyNotReady
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: auth, name: failing}
            exp_annotations:
              summary: SigningKey auth/failing is not ready
              description: A write, an import or its backend keeps failing. `keywheel status` gives the cause.

  - name: a hold fires after an hour, even across a change of leader
    interval: 1m
    input_series:
      - {series: 'keywheel_rotation_held{namespace="auth", name="k", reason="StaleCopy", pod="a"}', values: 1x30 stale}
      - {series: 'keywheel_rotation_held{namespace="auth", name="k", reason="StaleCopy", pod="b"}', values: _x30 1x40}
    promql_expr_test:
      - {expr: 'count(ALERTS{alertname="KeywheelRotationHeld", alertstate="firing"})', eval_time: 59m}
      - expr: count by (name, reason) (ALERTS{alertname="KeywheelRotationHeld", alertstate="firing"})
        eval_time: 61m
        exp_samples: [{labels: '{name="k", reason="StaleCopy"}', value: 1}]

  - name: a revoked key that lingers and a lasting warning fire, and a brief roll does not
    interval: 1m
    input_series:
      - {series: 'keywheel_revoked_key_holders{namespace="auth", name="stuck"}', values: 2x20}
      - {series: 'keywheel_revoked_key_holders{namespace="auth", name="rolled"}', values: 9x5 0x14}
      - {series: 'keywheel_key_warning{namespace="auth", name="typo", reason="UnknownKid"}', values: 1x20}
    promql_expr_test:
      - expr: count by (alertname, name) (ALERTS{alertstate="firing", name!=""})
        eval_time: 16m
        exp_samples:
          - {labels: '{alertname="KeywheelRevokedKeyHeld", name="stuck"}', value: 1}
          - {labels: '{alertname="KeywheelKeyWarning", name="typo"}', value: 1}

  - name: a late rotation and lasting stale copies fire
    interval: 1m
    input_series:
      - {series: 'keywheel_rotation_overdue_seconds{namespace="auth", name="late"}', values: 86401+60x20}
      - {series: 'keywheel_rotation_overdue_seconds{namespace="auth", name="fine"}', values: 0+60x20}
      - {series: 'keywheel_stale_copies{namespace="auth", name="stuck"}', values: 2x20}
      - {series: 'keywheel_stale_copies{namespace="auth", name="fine"}', values: 9x2 0x17}
    promql_expr_test:
      - expr: count by (alertname, name) (ALERTS{name!="", alertstate="firing"})
        eval_time: 16m
        exp_samples:
          - {labels: '{alertname="KeywheelRotationOverdue", name="late"}', value: 1}
          - {labels: '{alertname="KeywheelCopiesStale", name="stuck"}', value: 1}

  - name: a stalled mirror pages, and is not also reported as unready or stale
    interval: 1m
    input_series:
      - {series: 'keywheel_mirror_stalled{namespace="auth", name="denied", reason="UrlNotGranted", pod="a"}', values: 1x20}
      - {series: 'keywheel_mirror_ready{namespace="auth", name="denied", pod="a"}', values: 0x20}
      - {series: 'keywheel_mirror_stale_seconds{namespace="auth", name="denied", pod="a"}', values: 900+60x20}
      - {series: 'keywheel_mirror_ready{namespace="auth", name="empty", pod="a"}', values: 0x20}
      - {series: 'keywheel_mirror_ready{namespace="auth", name="new", pod="a"}', values: 0x3 1x16}
    alert_rule_test:
      - alertname: KeywheelMirrorStalled
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, namespace: auth, name: denied, reason: UrlNotGranted}
            exp_annotations:
              summary: KeyMirror auth/denied is stalled (UrlNotGranted)
              description: It follows no rotation or revocation until someone acts. `keywheel status` gives the way out.
    promql_expr_test:
      - expr: count by (alertname, name) (ALERTS{alertstate="firing", name!=""})
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="KeywheelMirrorStalled", name="denied"}', value: 1}
          - {labels: '{alertname="KeywheelMirrorNotReady", name="empty"}', value: 1}

  - name: a source that stays down warns, even across a change of leader, and a short outage does not
    interval: 1m
    input_series:
      - {series: 'keywheel_mirror_stale_seconds{namespace="auth", name="down", pod="a"}', values: 0+60x12 stale}
      - {series: 'keywheel_mirror_stale_seconds{namespace="auth", name="down", pod="b"}', values: _x13 780+60x7}
      - {series: 'keywheel_mirror_stale_seconds{namespace="auth", name="healed", pod="b"}', values: 0+60x14 0x5}
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing", name!=""}', eval_time: 15m}
      - expr: count by (alertname, name) (ALERTS{alertstate="firing", name!=""})
        eval_time: 16m
        exp_samples: [{labels: '{alertname="KeywheelMirrorStale", name="down"}', value: 1}]

  - name: a mirror's removed key, stale copies and warning fire if they last
    interval: 1m
    input_series:
      - {series: 'keywheel_mirror_removed_key_holders{namespace="auth", name="stuck"}', values: 1x20}
      - {series: 'keywheel_mirror_removed_key_holders{namespace="auth", name="rolled"}', values: 9x5 0x14}
      - {series: 'keywheel_mirror_stale_copies{namespace="auth", name="stuck"}', values: 1x20}
      - {series: 'keywheel_mirror_stale_copies{namespace="auth", name="rolled"}', values: 9x2 0x17}
      - {series: 'keywheel_mirror_warning{namespace="auth", name="stuck", reason="PodsWithoutCopy"}', values: 1x20}
      - {series: 'keywheel_mirror_warning{namespace="auth", name="rolled", reason="PodsWithoutCopy"}', values: 1x5 stale}
    promql_expr_test:
      - expr: count by (alertname, name) (ALERTS{alertstate="firing", name!=""})
        eval_time: 16m
        exp_samples:
          - {labels: '{alertname="KeywheelMirrorRemovedKeyHeld", name="stuck"}', value: 1}
          - {labels: '{alertname="KeywheelMirrorCopiesStale", name="stuck"}', value: 1}
          - {labels: '{alertname="KeywheelMirrorWarning", name="stuck"}', value: 1}

  - name: a healthy install fires nothing, and one that goes away pages
    interval: 1m
    input_series:
      - {series: 'keywheel_leader{pod="a"}', values: 1x70 stale}
      - {series: 'keywheel_leader{pod="b"}', values: 0x90}
      - {series: 'keywheel_server_view_age_seconds{pod="c"}', values: 40x70 stale}
      - {series: 'keywheel_server_stale{pod="c"}', values: 0x70 stale}
      - {series: 'keywheel_controller_view_age_seconds{pod="a"}', values: 40x70 stale}
      - {series: 'keywheel_serving_certificate_expiry_timestamp_seconds{pod="a"}', values: 2592000x90}
      - {series: 'keywheel_http_requests_total{endpoint="token", code="401"}', values: 0+100x90}
      - {series: 'keywheel_http_requests_total{endpoint="token", code="503"}', values: 0+1x90}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 70m}
      - expr: count by (alertname) (ALERTS{alertstate="firing", severity="critical"})
        eval_time: 85m
        exp_samples:
          - {labels: '{alertname="KeywheelNoLeader"}', value: 1}
          - {labels: '{alertname="KeywheelServerDown"}', value: 1}

  - name: a controller whose view stays old warns, a standby too, and one that recovers does not
    interval: 1m
    input_series:
      - {series: 'keywheel_leader{pod="standby"}', values: 0x20}
      - {series: 'keywheel_controller_view_age_seconds{pod="standby"}', values: 0+60x20}
      - {series: 'keywheel_controller_view_age_seconds{pod="recovers"}', values: 0+60x9 20x10}
    alert_rule_test:
      - {alertname: KeywheelControllerStale, eval_time: 10m}
      - alertname: KeywheelControllerStale
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, pod: standby}
            exp_annotations:
              summary: A Keywheel controller's view of the cluster is over 5 minutes old
              description: It may miss revocations, and the statuses may be out of date. Check its log, the API server and etcd.

  - name: a server past a short --max-staleness warns early, and only once
    interval: 1m
    input_series:
      - {series: 'keywheel_server_view_age_seconds{pod="c"}', values: 0+60x20}
      - {series: 'keywheel_server_stale{pod="c"}', values: 0 1x19}
    promql_expr_test:
      - expr: count(ALERTS{alertname="KeywheelServerStale", alertstate="firing"})
        eval_time: 7m
        exp_samples: [{labels: '{}', value: 1}]
      - expr: count(ALERTS{alertname="KeywheelServerStale", alertstate="firing"})
        eval_time: 12m
        exp_samples: [{labels: '{}', value: 1}]

  - name: a cut-off server, failing requests and an expiring certificate warn
    interval: 1m
    input_series:
      - {series: 'keywheel_server_view_age_seconds{pod="c"}', values: 0+60x70}
      - {series: 'keywheel_http_requests_total{endpoint="token", code="200"}', values: 0+90x70}
      - {series: 'keywheel_http_requests_total{endpoint="token", code="503"}', values: 0+10x70}
      - {series: 'keywheel_http_requests_total{endpoint="jwks", code="200"}', values: 0+9000x70}
      - {series: 'keywheel_serving_certificate_expiry_timestamp_seconds{pod="a"}', values: 86400x70}
      - {series: 'keywheel_serving_certificate_expiry_timestamp_seconds{pod="b"}', values: 2592000x70}
    promql_expr_test:
      - expr: count by (alertname, endpoint) (ALERTS{alertstate="firing", severity="warning"})
        eval_time: 65m
        exp_samples:
          - {labels: '{alertname="KeywheelServerStale"}', value: 1}
          - {labels: '{alertname="KeywheelServerErrors", endpoint="token"}', value: 1}
          - {labels: '{alertname="KeywheelCertificateExpiring"}', value: 1}

  - name: one pod that cannot use a backend pages, and a short outage does not
    interval: 1m
    input_series:
      - {series: 'keywheel_backend_up{backend="corp", pod="a"}', values: 1x70}
      - {series: 'keywheel_backend_up{backend="corp", pod="b"}', values: 0x70}
      - {series: 'keywheel_backend_up{backend="lab", pod="a"}', values: 1x63 0 1x5}
      - {series: 'keywheel_backend_strangers{backend="corp"}', values: 0x70}
      - {series: 'keywheel_backend_strangers{backend="lab"}', values: 2x70}
    promql_expr_test:
      - expr: count by (alertname, backend) (ALERTS{alertstate="firing", backend!=""})
        eval_time: 64m
        exp_samples:
          - {labels: '{alertname="KeywheelBackendDown", backend="corp"}', value: 1}
          - {labels: '{alertname="KeywheelBackendStrangers", backend="lab"}', value: 1}
