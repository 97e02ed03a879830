{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "keywheel.fullname" . | quote }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "keywheel.labels" (list . "") | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "keywheel.selector" (list . "") | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports:
        - {protocol: TCP, port: 8080}
        - {protocol: TCP, port: 8443}
      {{- with .Values.networkPolicy.serverFrom }}
      from: {{- toYaml . | nindent 8 }}
      {{- end }}
    - ports:
        - {protocol: TCP, port: 9090}
      {{- with .Values.networkPolicy.metricsFrom }}
      from: {{- toYaml . | nindent 8 }}
      {{- end }}
  {{- with concat (.Values.networkPolicy.egress | default list) (.Values.networkPolicy.backends | default list) }}
  egress: {{- toYaml . | nindent 4 }}
  {{- end }}
{{- with .Values.networkPolicy.outbound }}
---
{{- /* A policy of its own, so that the server, which faces the network, gains no way out. */}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "keywheel.fullname" $ }}-outbound
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- include "keywheel.labels" (list $ "controller") | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "keywheel.selector" (list $ "controller") | nindent 6 }}
  policyTypes: [Egress]
  egress: {{- toYaml . | nindent 4 }}
{{- end }}
{{- end }}
