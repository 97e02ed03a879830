{{/* "true" if the cluster is known to have what pod injection needs. */}}
{{- define "keywheel.canInject" -}}
{{ .Capabilities.APIVersions.Has "admissionregistration.k8s.io/v1/MutatingAdmissionPolicy" }}
{{- end }}

{{/*
"true" if it is known not to. Without a cluster, Helm lists no kinds, and unless it is given a version
it assumes that of its own Kubernetes client: 1.30 for Helm 3.15, and 1.34 for Helm 4.0.
*/}}
{{- define "keywheel.cannotInject" -}}
{{- $helm := semver .Capabilities.HelmVersion.Version }}
{{- $minor := (semver .Capabilities.KubeVersion.Version).Minor }}
{{- $isAssumed := eq (int $minor) (int (add $helm.Minor (eq (int $helm.Major) 3 | ternary 15 34))) }}
{{- $isKnown := or (.Capabilities.APIVersions.Has "v1/Pod") (and (lt (int $minor) 36) (not $isAssumed)) }}
{{- and $isKnown (ne (include "keywheel.canInject" .) "true") }}
{{- end }}

{{/* "true" if pod injection is installed. */}}
{{- define "keywheel.injects" -}}
{{- if eq (toString .Values.admission.injection) "auto" }}
{{- include "keywheel.canInject" . }}
{{- else if and .Values.admission.injection (eq (include "keywheel.cannotInject" .) "true") }}
{{- fail (printf "admission.injection is true, but injection needs Kubernetes 1.36 or later, and this cluster (%s) has no MutatingAdmissionPolicy. Set admission.injection to auto or false, and mount key sets by hand." .Capabilities.KubeVersion.Version) }}
{{- else }}
{{- .Values.admission.injection }}
{{- end }}
{{- end }}

{{/* Takes (list $ KIND NAME), and gives the head of a policy or a binding. */}}
{{- define "keywheel.policy" -}}
apiVersion: admissionregistration.k8s.io/v1
kind: {{ index . 1 }}
metadata:
  name: {{ include "keywheel.fullname" (first .) }}-{{ last . }}
  labels: {{- include "keywheel.labels" (list (first .) "") | nindent 4 }}
{{- end }}

{{/* Takes (list $ ACTION NAME), and binds the ValidatingAdmissionPolicy of that name. */}}
{{- define "keywheel.binding" -}}
{{ include "keywheel.policy" (list (first .) "ValidatingAdmissionPolicyBinding" (last .)) }}
spec:
  policyName: {{ include "keywheel.fullname" (first .) }}-{{ last . }}
  validationActions: [{{ index . 1 }}]
{{- end }}

{{- define "keywheel.rules.pods" -}}
- {apiGroups: [""], apiVersions: [v1], resources: [pods], operations: [CREATE]}
{{- end }}

{{/* A warning about a pod that a controller makes reaches nobody, so templates are judged too. */}}
{{- define "keywheel.rules.workloads" -}}
- {apiGroups: [apps], apiVersions: [v1], resources: [deployments, statefulsets, daemonsets], operations: [CREATE, UPDATE]}
- {apiGroups: [batch], apiVersions: [v1], resources: [jobs, cronjobs], operations: [CREATE, UPDATE]}
{{- end }}

{{/* The variable `pod`: the Pod itself, or a workload's pod template. */}}
{{- define "keywheel.variables.pod" -}}
- name: pod
  expression: >-
    dyn(object).spec.?jobTemplate.spec.template.or(dyn(object).spec.?template).orValue(dyn(object))
{{- end }}

{{/* A CEL string: the pattern of NAMESPACE.NAME.jwks. */}}
{{- define "keywheel.cel.keySetName" -}}
'^[^.]+[.].+[.]jwks$'
{{- end }}

{{/* Takes (list NEW OLD CONDITION): two CEL maps agree on every `key` that meets the condition. */}}
{{- define "keywheel.cel.agree" -}}
[{{ index . 0 }}, {{ index . 1 }}].all(side, side.all(key, !({{ last . }}) || {{ index . 0 }}[?key] == {{ index . 1 }}[?key]))
{{- end }}
