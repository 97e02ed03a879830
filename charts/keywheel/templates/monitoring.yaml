{{- if .Values.serviceMonitor.enabled }}
{{- $labels := include "keywheel.labels" (list . "metrics") }}
---
{{- /* A Service of its own, so that exposing the server never exposes the metrics. */}}
apiVersion: v1
kind: Service
metadata:
  name: {{ include "keywheel.fullname" . }}-metrics
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- $labels | nindent 4 }}
spec:
  clusterIP: None
  selector: {{- include "keywheel.selector" (list . "") | nindent 4 }}
  ports:
    - {name: metrics, port: 9090, targetPort: metrics}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "keywheel.fullname" . | quote }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- merge (fromYaml $labels) (.Values.serviceMonitor.labels | default dict) | toYaml | nindent 4 }}
spec:
  selector:
    matchLabels: {{- include "keywheel.selector" (list . "metrics") | nindent 6 }}
  endpoints:
    - port: metrics
      interval: {{ .Values.serviceMonitor.interval }}
      {{- /* Keeps `namespace` as the key's, rather than the controller's. */}}
      honorLabels: true
{{- end }}

{{- if .Values.prometheusRule.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "keywheel.fullname" . | quote }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- merge (include "keywheel.labels" (list . "") | fromYaml) (.Values.prometheusRule.labels | default dict) | toYaml | nindent 4 }}
spec: {{- .Files.Get "files/alerts.yaml" | fromYaml | toYaml | nindent 2 }}
{{- end }}

{{- if (.Values.dashboard).enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "keywheel.fullname" . }}-dashboard
  namespace: {{ .Values.dashboard.namespace | default .Release.Namespace | quote }}
  {{- $selected := .Values.dashboard.labels | default (dict "grafana_dashboard" "1") }}
  labels: {{- merge (include "keywheel.labels" (list . "") | fromYaml) $selected | toYaml | nindent 4 }}
  {{- with .Values.dashboard.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
data:
  keywheel.json: {{ .Files.Get "files/dashboard.json" | quote }}
{{- end }}
