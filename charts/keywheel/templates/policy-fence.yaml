{{- /* RBAC cannot narrow a write by label or by field, so these two policies do. */}}
{{- if .Values.admission.fence }}
{{- $accounts := list (include "keywheel.username" (list . "controller")) (include "keywheel.username" (list . "server")) }}
{{- $isKeywheel := printf "request.userInfo.username in %s" (toJson $accounts) }}
---
{{ include "keywheel.policy" (list . "ValidatingAdmissionPolicy" "fence") }}
spec:
  matchConstraints:
    resourceRules:
      - {apiGroups: [""], apiVersions: [v1], resources: [configmaps, secrets], operations: [CREATE, UPDATE, DELETE]}
  matchConditions:
    - name: keywheel
      expression: {{ quote $isKeywheel }}
  variables:
    {{- /* The old object too, or adding the label would be a way to take over anything. */}}
    - name: versions
      expression: "[dyn(object), dyn(oldObject)].filter(version, version != null)"
  validations:
    - expression: >-
        variables.versions.all(version,
          version.metadata.?labels[?'app.kubernetes.io/managed-by'].orValue('') == 'keywheel')
      message: Keywheel may write only its own objects, which are labelled app.kubernetes.io/managed-by=keywheel
      reason: Forbidden
    {{- /* Kubernetes would fill a service-account-token Secret with another account's token. */}}
    - expression: request.kind.kind != 'Secret' || variables.versions.all(secret, secret.type == 'Opaque')
      message: Keywheel may write only Opaque Secrets
      reason: Forbidden
    - expression: >-
        request.kind.kind != 'ConfigMap' ||
        variables.versions.all(set, set.metadata.name.matches({{ include "keywheel.cel.keySetName" . }}))
      message: Keywheel may write only ConfigMaps named NAMESPACE.NAME.jwks
      reason: Forbidden
---
{{ include "keywheel.binding" (list . "Deny" "fence") }}
---
{{ include "keywheel.policy" (list . "ValidatingAdmissionPolicy" "fence-workloads") }}
spec:
  matchConstraints:
    resourceRules:
      - {apiGroups: [""], apiVersions: [v1], resources: [pods], operations: [UPDATE]}
      - {apiGroups: [apps], apiVersions: [v1], resources: [deployments, statefulsets, daemonsets], operations: [UPDATE]}
      - {apiGroups: [argoproj.io], apiVersions: ["*"], resources: [rollouts], operations: [UPDATE]}
  matchConditions:
    - name: keywheel
      expression: {{ quote $isKeywheel }}
  variables:
    - name: isPod
      expression: request.kind.kind == 'Pod'
    - name: isRollout
      expression: request.kind.kind == 'Rollout'
    - name: specField
      expression: "variables.isRollout ? 'restartAt' : 'template'"
    - name: annotation
      expression: "variables.isPod ? 'keywheel.dev/refreshed-at' : 'keywheel.dev/restarted-at'"
    {{- range $age, $object := dict "new" "dyn(object)" "old" "dyn(oldObject)" }}
    - name: {{ $age }}Pod
      expression: "variables.isPod ? {{ $object }} : {{ $object }}.spec.template"
    {{- end }}
    {{- /* The API server itself changes these. */}}
    - name: bookkeeping
      expression: "['generation', 'managedFields', 'resourceVersion', 'deprecated.daemonset.template.generation']"
  validations:
    - expression: >-
        variables.isRollout ||
        variables.newPod.spec == variables.oldPod.spec &&
        {{ include "keywheel.cel.agree" (list "variables.newPod.?metadata.orValue({})" "variables.oldPod.?metadata.orValue({})" "key != 'annotations' && !(key in variables.bookkeeping)") }} &&
        {{ include "keywheel.cel.agree" (list "variables.newPod.?metadata.annotations.orValue({})" "variables.oldPod.?metadata.annotations.orValue({})" "key != variables.annotation") }}
      messageExpression: "'Keywheel may change only the annotation ' + variables.annotation + ' of a pod or its template'"
      reason: Forbidden
    - expression: >-
        variables.isPod ||
        {{ include "keywheel.cel.agree" (list "dyn(object.spec)" "dyn(oldObject.spec)" "key != variables.specField") }} &&
        {{ include "keywheel.cel.agree" (list "dyn(object.metadata)" "dyn(oldObject.metadata)" "key != 'annotations' && !(key in variables.bookkeeping)") }} &&
        {{ include "keywheel.cel.agree" (list "object.metadata.?annotations.orValue({})" "oldObject.metadata.?annotations.orValue({})" "!(key in variables.bookkeeping)") }}
      messageExpression: >-
        variables.isRollout
          ? 'Keywheel may change only spec.restartAt of a Rollout'
          : "Keywheel may change only the annotation keywheel.dev/restarted-at of a workload's pod template"
      reason: Forbidden
---
{{ include "keywheel.binding" (list . "Deny" "fence-workloads") }}
{{- end }}
