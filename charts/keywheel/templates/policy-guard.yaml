{{- /*
Whoever can add a key to a published set can forge tokens. Deletion stays open, for namespace
deletion and `keywheel purge`, and so do finalizers and other tools' labels and annotations.
*/}}
{{- if .Values.admission.guard }}
{{ include "keywheel.policy" (list . "ValidatingAdmissionPolicy" "guard") }}
spec:
  matchConstraints:
    resourceRules:
      - {apiGroups: [""], apiVersions: [v1], resources: [configmaps], operations: [CREATE, UPDATE]}
  matchConditions:
    - name: key-set
      expression: object.metadata.?name.orValue('').matches({{ include "keywheel.cel.keySetName" . }})
    - name: not-the-controller
      expression: {{ printf "request.userInfo.username != %s" (include "keywheel.username" (list . "controller") | toJson) | quote }}
  validations:
    - expression: oldObject != null
      message: >-
        ConfigMaps named NAMESPACE.NAME.jwks are reserved for the key sets that Keywheel publishes.
        For a copy of one, label this namespace trust.keywheel.dev/NAMESPACE=true; otherwise choose another name
      reason: Forbidden
    {{- /* An immutable set could never take another key, or lose a revoked one. */}}
    - expression: >-
        oldObject == null ||
        object.?data == oldObject.?data &&
        object.?binaryData == oldObject.?binaryData &&
        object.?immutable.orValue(false) == oldObject.?immutable.orValue(false)
      message: >-
        only Keywheel may change a published key set. Change its SigningKey or KeyMirror, or use keywheel rotate
        or keywheel revoke
      reason: Forbidden
    - expression: >-
        oldObject == null ||
        {{ include "keywheel.cel.agree" (list "object.metadata.?labels.orValue({})" "oldObject.metadata.?labels.orValue({})" "key.startsWith('keywheel.dev/') || key in ['app.kubernetes.io/managed-by', 'velero.io/exclude-from-backup']") }} &&
        {{ include "keywheel.cel.agree" (list "object.metadata.?annotations.orValue({})" "oldObject.metadata.?annotations.orValue({})" "key.startsWith('keywheel.dev/')") }}
      message: >-
        only Keywheel may change a key set's keywheel.dev/ labels and annotations, app.kubernetes.io/managed-by
        and velero.io/exclude-from-backup. Any other label or annotation is free to use
      reason: Forbidden
---
{{ include "keywheel.binding" (list . "Deny" "guard") }}
{{- end }}
