{{- /* Warns of pods that would miss a rotation. */}}
{{- if .Values.admission.subPathWarning }}
{{ include "keywheel.policy" (list . "ValidatingAdmissionPolicy" "subpath") }}
spec:
  failurePolicy: Ignore
  matchConstraints:
    resourceRules:
      {{- include "keywheel.rules.pods" . | nindent 6 }}
      {{- include "keywheel.rules.workloads" . | nindent 6 }}
  variables:
    {{- include "keywheel.variables.pod" . | nindent 4 }}
    - name: volumesWithKeys
      expression: >-
        variables.pod.spec.?volumes.orValue([]).filter(volume,
          ([volume] + volume.?projected.sources.orValue([])).exists(source,
            source.?configMap.name.orValue('').matches({{ include "keywheel.cel.keySetName" . }}) ||
            source.?secret.secretName.or(source.?secret.name).orValue('').endsWith('-signer'))
        ).map(volume, volume.name)
    - name: containers
      expression: variables.pod.spec.containers + variables.pod.spec.?initContainers.orValue([])
    - name: frozen
      expression: >-
        variables.volumesWithKeys.filter(volume,
          variables.containers.exists(container,
            container.?volumeMounts.orValue([]).exists(mount,
              mount.name == volume && (has(mount.subPath) || has(mount.subPathExpr)))))
    {{- /* The files issuer and ca.crt hold no key, and MicroProfile injection takes the first. */}}
    - name: withKeysInVariables
      expression: >-
        variables.containers.filter(container,
          (container.?envFrom.orValue([]) +
            container.?env.orValue([]).filter(variable, has(variable.valueFrom)).map(variable, variable.valueFrom)
          ).exists(source,
            !(source.?configMapKeyRef.key.or(source.?secretKeyRef.key).orValue('') in ['issuer', 'ca.crt']) && (
              source.?configMapRef.name.or(source.?configMapKeyRef.name).orValue('').matches({{ include "keywheel.cel.keySetName" . }}) ||
              source.?secretRef.name.or(source.?secretKeyRef.name).orValue('').endsWith('-signer')))
        ).map(container, container.name)
    - name: reload
      expression: string(variables.pod.?metadata.labels[?'keywheel.dev/reload'].orValue(''))
    - name: consequence
      expression: >-
        'which never updates, so it will miss key rotations. If the pod has the label keywheel.dev/inject or ' +
        'keywheel.dev/reload, it holds back a rotation until it is restarted. '
  validations:
    {{- /* A read-once pod is rolled for each new key, so what it has read need not change. */}}
    - expression: variables.reload == 'restart' || size(variables.frozen) == 0
      messageExpression: >-
        'volume ' + string(variables.frozen[0]) + ' is mounted with subPath, ' + variables.consequence +
        'Mount the whole volume, or label the pod keywheel.dev/reload=restart'
    - expression: variables.reload == 'restart' || size(variables.withKeysInVariables) == 0
      messageExpression: >-
        'container ' + string(variables.withKeysInVariables[0]) + ' takes keys through a variable, ' + variables.consequence +
        'Mount them as a volume, or label the pod keywheel.dev/reload=restart'
    - expression: variables.reload == 'restart' || variables.reload.lowerAscii() != 'restart'
      messageExpression: >-
        'the label keywheel.dev/reload=' + variables.reload + ' says that the pod rereads its keys, so Keywheel will ' +
        'never restart it. If it reads them once, write restart in lower case'
---
{{ include "keywheel.binding" (list . "Warn" "subpath") }}
{{- end }}
