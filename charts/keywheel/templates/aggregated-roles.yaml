{{- if .Values.rbac.aggregate }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "keywheel.fullname" . }}-view
  labels: {{- include "keywheel.labels" (list . "") | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-view: "true"
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
rules:
  - apiGroups: [keywheel.dev]
    resources: [signingkeys, tokenissuers, keymirrors]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "keywheel.fullname" . }}-edit
  labels: {{- include "keywheel.labels" (list . "") | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
rules:
  - apiGroups: [keywheel.dev]
    resources: [signingkeys, tokenissuers, keymirrors]
    verbs: [create, update, patch, delete, deletecollection]
{{- end }}
