{{- /* Without injection, a pod that asks for it would start without its keys, and nobody would be told. */}}
{{- /* An installer who has turned every other policy off may not be allowed to create one. */}}
{{- $hasPolicies := or .Values.admission.fence .Values.admission.guard .Values.admission.subPathWarning }}
{{- if and $hasPolicies (ne (include "keywheel.injects" .) "true") }}
{{ include "keywheel.policy" (list . "ValidatingAdmissionPolicy" "no-injection") }}
spec:
  failurePolicy: Ignore
  matchConstraints:
    resourceRules:
      {{- include "keywheel.rules.pods" . | nindent 6 }}
      {{- include "keywheel.rules.workloads" . | nindent 6 }}
  variables:
    {{- include "keywheel.variables.pod" . | nindent 4 }}
    - name: mounted
      expression: >-
        variables.pod.spec.?volumes.orValue([]).map(volume, [volume] + volume.?projected.sources.orValue([]))
    - name: trusted
      expression: variables.pod.?metadata.annotations[?'keywheel.dev/trust'].orValue('').split(',', 33)
  validations:
    {{- /* A pod that mounts all of its sets by hand may keep the label, by which Keywheel watches it. */}}
    - expression: >-
        variables.pod.?metadata.labels[?'keywheel.dev/inject'].orValue('') != 'true' ||
        variables.trusted.all(set, variables.mounted.exists(sources, sources.exists(source,
          set == '' ? source.?configMap.name.orValue('').matches({{ include "keywheel.cel.keySetName" . }})
            : source.?configMap.name.orValue('') == set.trim().replace('/', '.') + '.jwks')))
      message: >-
        the label keywheel.dev/inject mounts no keys here:
        {{- if and (eq (toString .Values.admission.injection) "false") (ne (include "keywheel.cannotInject" .) "true") }}
        the chart's admission.injection is false.
        {{- else }}
        injection needs Kubernetes 1.36 or later when the chart is installed or upgraded (admission.injection).
        {{- end }}
        Mount the ConfigMap NAMESPACE.NAME.jwks by hand
---
{{ include "keywheel.binding" (list . "Warn" "no-injection") }}
{{- end }}
