{{- /* A mutating policy cannot explain a refusal, so it skips what this one then refuses. */}}
{{- if eq (include "keywheel.injects" .) "true" }}
{{ include "keywheel.policy" (list . "ValidatingAdmissionPolicy" "injection") }}
spec:
  matchConstraints:
    resourceRules:
      {{- include "keywheel.rules.pods" . | nindent 6 }}
      {{- include "keywheel.rules.workloads" . | nindent 6 }}
  variables:
    {{- include "keywheel.variables.request" . | nindent 4 }}
    - name: unlabelled
      expression: variables.pod.?metadata.labels[?'keywheel.dev/inject'].orValue('') != 'true'
  validations:
    - expression: variables.unlabelled || variables.trustIsWellFormed
      message: >-
        a pod labelled keywheel.dev/inject needs the annotation keywheel.dev/trust with 1 to 32 SigningKeys or
        KeyMirrors as namespace/name, separated by commas, such as "auth/payments" or "auth/payments,auth/orders"
    - expression: variables.unlabelled || variables.chosen.all(name, name in variables.containerNames)
      messageExpression: >-
        'the annotation keywheel.dev/containers must list containers of this pod, separated by commas. It has: ' +
        variables.containerNames.map(name, string(name)).join(',')
    - expression: variables.unlabelled || variables.microprofile in ['true', 'false']
      message: the annotation keywheel.dev/microprofile must be "true" or "false"
---
{{ include "keywheel.binding" (list . "Deny" "injection") }}
  matchResources:
    objectSelector:
      matchLabels: {keywheel.dev/inject: "true"}
    resourceRules: {{- include "keywheel.rules.pods" . | nindent 6 }}
---
{{- /* Only a warning, as Pod Security does it: a refusal could block a workload's deletion. */}}
{{ include "keywheel.policy" (list . "ValidatingAdmissionPolicyBinding" "injection-workloads") }}
spec:
  policyName: {{ include "keywheel.fullname" . }}-injection
  validationActions: [Warn]
  matchResources:
    resourceRules: {{- include "keywheel.rules.workloads" . | nindent 6 }}
{{- end }}
