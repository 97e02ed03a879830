{{/*
What each component may do: in the namespaces that hold keys, in the whole cluster, and in
Keywheel's own namespace. docs/security.md gives the reason for each rule.
*/}}

{{- define "keywheel.permissions.controller.keys" -}}
- apiGroups: [keywheel.dev]
  resources: [signingkeys, keymirrors]
  verbs: [get, list, watch]
- apiGroups: [keywheel.dev]
  resources: [signingkeys/status, keymirrors/status]
  verbs: [update]
- apiGroups: [keywheel.dev]
  resources: [tokenissuers]
  verbs: [list, watch]
- apiGroups: [keywheel.dev]
  resources: [tokenissuers/status]
  verbs: [patch]
- apiGroups: [""]
  resources: [secrets]
  verbs: [get, list, watch, create, update]
- apiGroups: [events.k8s.io]
  resources: [events]
  verbs: [create]
{{- end }}

{{- define "keywheel.permissions.controller.cluster" -}}
- apiGroups: [""]
  resources: [namespaces]
  verbs: [list, watch]
- apiGroups: [""]
  resources: [configmaps]
  verbs: [get, list, watch, create, update, delete]
- apiGroups: [""]
  resources: [pods]
  verbs: [list, watch, patch]
- apiGroups: [apps]
  resources: [replicasets]
  verbs: [get]
- apiGroups: [apps]
  resources: [deployments, statefulsets, daemonsets]
  verbs: [get, patch]
- apiGroups: [argoproj.io]
  resources: [rollouts]
  verbs: [get, patch]
{{- end }}

{{/* RBAC cannot narrow a create by name. */}}
{{- define "keywheel.permissions.controller.own" -}}
{{- $secret := include "keywheel.tlsSecret" . -}}
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  verbs: [create]
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  resourceNames: [keywheel-controller, keywheel-backends]
  verbs: [get, update]
- apiGroups: [""]
  resources: [secrets]
  resourceNames: [{{ quote $secret }}]
  verbs: [list, watch]
{{- if not .Values.tls.secretName }}
- apiGroups: [""]
  resources: [secrets]
  verbs: [create]
- apiGroups: [""]
  resources: [secrets]
  resourceNames: [{{ quote $secret }}, {{ printf "%s-ca" $secret | quote }}]
  verbs: [get, list, watch, update]
{{- end }}
{{- end }}

{{- define "keywheel.permissions.server.keys" -}}
- apiGroups: [keywheel.dev]
  resources: [tokenissuers, keymirrors]
  verbs: [list, watch]
- apiGroups: [""]
  resources: [configmaps]
  verbs: [list, watch]
- apiGroups: [""]
  resources: [secrets]
  verbs: [get, list, watch]
{{- end }}

{{- define "keywheel.permissions.server.cluster" -}}
- apiGroups: [authentication.k8s.io]
  resources: [tokenreviews]
  verbs: [create]
{{- end }}

{{- define "keywheel.permissions.server.own" -}}
- apiGroups: [""]
  resources: [secrets]
  resourceNames: [{{ include "keywheel.tlsSecret" . | quote }}]
  verbs: [list, watch]
{{- end }}
