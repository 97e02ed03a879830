{{- if .Values.backends }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "keywheel.fullname" . }}-backends
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "keywheel.labels" (list . "") | nindent 4 }}
data:
  backends.yaml: {{ include "keywheel.backendsFile" . | quote }}
{{- end }}
