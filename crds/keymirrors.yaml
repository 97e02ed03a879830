# Generated from src/api by `make generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: keymirrors.keywheel.dev
spec:
  group: keywheel.dev
  names:
    categories:
    - keywheel
    kind: KeyMirror
    plural: keymirrors
    shortNames:
    - jwtmirror
    singular: keymirror
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .spec.issuer
      name: Issuer
      type: string
    - jsonPath: .status.lastChange
      name: Last change
      type: date
    - jsonPath: .status.staleSince
      name: Stale for
      type: date
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1
    schema:
      openAPIV3Schema:
        description: >-
          The public keys of an issuer elsewhere, such as another cluster or Keycloak.
          Keywheel keeps them in the ConfigMap NAMESPACE.NAME.jwks.
        properties:
          spec:
            description: Where the public keys come from, and which namespaces get them.
            properties:
              ca:
                description: >-
                  The CA certificates that the server's certificate must chain to, as PEM.
                  Without this, the public CAs.
                maxLength: 65536
                type: string
                x-kubernetes-validations:
                - message: must be the CA's certificate as PEM text, from -----BEGIN CERTIFICATE-----
                  rule: self.contains('BEGIN CERTIFICATE')
                - message: "holds a private key: give the CA's certificate alone"
                  rule: "!self.contains('PRIVATE KEY')"
              interval:
                default: 30s
                description: >-
                  How often the keys are fetched. A key that the source removes stays published
                  for up to this long.
                maxLength: 32
                type: string
                x-kubernetes-validations:
                - message: must be a duration from 1s to 3650d, written like 90s, 1h30m or 30d
                  rule: "self != '' && self.matches('^([0-9]{1,4}d)?([0-9]{1,5}h)?([0-9]{1,7}m)?([0-9]{1,9}s)?$') && (duration(self.replace('d', 'h')).getSeconds() + (self.contains('d') ? int(self.split('d')[0]) * 82800 : 0)) >= 1 && (duration(self.replace('d', 'h')).getSeconds() + (self.contains('d') ? int(self.split('d')[0]) * 82800 : 0)) <= 315360000"
              issuer:
                description: >-
                  The `iss` of the tokens, exactly. The keys are found through its discovery
                  document, unless `jwksUri` or `jwks` is set. Whatever is fetched must be under the
                  `outboundPrefixes` of this namespace.
                maxLength: 2048
                minLength: 1
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: "has a space or a line end at its start or end, which no token's iss has: write it on one line"
                  rule: self == self.trim()
                - message: "is the URL of a discovery document: leave out /.well-known/openid-configuration"
                  rule: "!self.endsWith('/.well-known/openid-configuration')"
              jwks:
                description: "Fixed keys, such as a partner's: a JWK Set, written inline or as a string, or a string of PEM. Nothing is fetched."
                x-kubernetes-preserve-unknown-fields: true
              jwksUri:
                description: Fetch the keys from this URL, without discovery.
                maxLength: 2048
                type: string
                x-kubernetes-validations:
                - message: >-
                    must be an http or https URL in ASCII, with no user and no fragment, such as
                    https://keys.example.com/jwks.json
                  rule: self.matches('^https?://[^/?#@ ]+([/?][^# ]*)?$') && self.matches('^[!-~]+$')
              publish:
                description: Where the keys are published.
                nullable: true
                properties:
                  namespaceSelector:
                    description: "Which of the consenting namespaces get a copy. Without this, all do. A namespace consents with the label `trust.keywheel.dev/NAMESPACE: \"true\"`."
                    nullable: true
                    properties:
                      matchExpressions:
                        description: >-
                          matchExpressions is a list of label selector requirements. The requirements are
                          ANDed.
                        items:
                          description: >-
                            A label selector requirement is a selector that contains values, a key, and an
                            operator that relates the key and values.
                          properties:
                            key:
                              description: key is the label key that the selector applies to.
                              type: string
                            operator:
                              description: >-
                                operator represents a key's relationship to a set of values. Valid operators
                                are In, NotIn, Exists and DoesNotExist.
                              type: string
                            values:
                              description: >-
                                values is an array of string values. If the operator is In or NotIn, the values
                                array must be non-empty. If the operator is Exists or DoesNotExist, the values
                                array must be empty. This array is replaced during a strategic merge patch.
                              items:
                                type: string
                              type: array
                          required:
                          - key
                          - operator
                          type: object
                        type: array
                      matchLabels:
                        additionalProperties:
                          type: string
                        description: >-
                          matchLabels is a map of {key,value} pairs. A single {key,value} in the
                          matchLabels map is equivalent to an element of matchExpressions, whose key field is
                          "key", the operator is "In", and the values array contains only "value". The
                          requirements are ANDed.
                        type: object
                    type: object
                type: object
            type: object
            x-kubernetes-validations:
            - message: set jwksUri or jwks, not both
              rule: "!has(self.jwksUri) || !has(dyn(self).jwks)"
            - message: >-
                set issuer to the URL that its tokens have as iss, such as
                https://sso.example.com/realms/staff. If it has no such URL, set jwksUri or jwks
              rule: >-
                has(self.jwksUri) || has(dyn(self).jwks) || has(self.issuer) &&
                self.issuer.matches('^https?://[^/?#@ ]+(/[^?# ]*)?$')
          status:
            default:
              observedGeneration: -1
            description: What the controller last read back.
            nullable: true
            properties:
              conditions:
                description: "`Ready`, and while they are true, `Reconciling` and `Stalled`."
                items:
                  description: >-
                    Condition contains details for one aspect of the current state of this API
                    Resource.
                  properties:
                    lastTransitionTime:
                      description: >-
                        lastTransitionTime is the last time the condition transitioned from one status
                        to another. This should be when the underlying condition changed.  If that is not
                        known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: >-
                        message is a human readable message indicating details about the transition.
                        This may be an empty string.
                      type: string
                    observedGeneration:
                      description: >-
                        observedGeneration represents the .metadata.generation that the condition was
                        set based upon. For instance, if .metadata.generation is currently 12, but the
                        .status.conditions[x].observedGeneration is 9, the condition is out of date with
                        respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: >-
                        reason contains a programmatic identifier indicating the reason for the
                        condition's last transition. Producers of specific condition types may define expected
                        values and meanings for this field, and whether the values are considered a
                        guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              confirmUrl:
                description: >-
                  The URL of the confirmed keys, for `spec.publish.confirmAt` of the SigningKey
                  that owns them.
                nullable: true
                type: string
              copies:
                description: The copies of the key set in other namespaces.
                nullable: true
                properties:
                  current:
                    description: How many namespaces hold a current copy.
                    format: int32
                    type: integer
                  failures:
                    description: The first few namespaces that could not be written to.
                    items:
                      properties:
                        message:
                          description: Why the write failed.
                          type: string
                        namespace:
                          description: The namespace.
                          type: string
                      required:
                      - message
                      - namespace
                      type: object
                    type: array
                  stale:
                    description: >-
                      How many namespaces hold a copy that is not current, whether or not they should
                      hold one.
                    format: int32
                    type: integer
                  wanted:
                    description: How many namespaces should hold a copy.
                    format: int32
                    type: integer
                required:
                - current
                - stale
                - wanted
                type: object
              keys:
                description: The published keys.
                items:
                  properties:
                    algorithm:
                      description: The signature algorithm, if the source names one.
                      nullable: true
                      type: string
                    confirmed:
                      description: >-
                        Whether every copy and every read-once pod has the key, so that `confirmUrl`
                        lists it.
                      type: boolean
                    kid:
                      description: The key's id, or its thumbprint if the source gives it none.
                      type: string
                    thumbprint:
                      description: The key's thumbprint (RFC 7638).
                      type: string
                  required:
                  - confirmed
                  - kid
                  - thumbprint
                  type: object
                type: array
              lastChange:
                description: When the keys last changed.
                format: date-time
                nullable: true
                type: string
              lastHandledRefresh:
                description: The value of the `keywheel.dev/refresh` annotation, once it has been recorded.
                nullable: true
                type: string
              leaseNamespace:
                description: >-
                  Where the controller holds the Lease `keywheel-controller`. This status is
                  current only while that is being renewed. Absent if the controller runs without
                  leader election.
                nullable: true
                type: string
              lingering:
                description: "The objects that still hold a key that the source has removed: the first 100."
                items:
                  properties:
                    kind:
                      description: "`Secret` or `ConfigMap`."
                      type: string
                    message:
                      description: Why it still holds the key, and the way out.
                      type: string
                    name:
                      description: The object's name.
                      type: string
                    namespace:
                      description: The object's namespace.
                      type: string
                  required:
                  - kind
                  - message
                  - name
                  - namespace
                  type: object
                type: array
              memo:
                description: "For the controller alone: what a new leader needs. Its form may change."
                nullable: true
                type: string
              observedGeneration:
                description: The generation of the spec that this status is about.
                format: int64
                nullable: true
                type: integer
              refresh:
                description: >-
                  The progress of the latest refresh, which a request or a change of the keys
                  starts.
                nullable: true
                properties:
                  failures:
                    description: The first few pods that could not be reached, and why.
                    items:
                      type: string
                    type: array
                  restarting:
                    description: How many read-once pods are being rolled and have yet to go.
                    format: int32
                    type: integer
                  startedAt:
                    description: >-
                      When Keywheel had written the keys everywhere, and began to refresh the pods.
                      Absent until then.
                    format: date-time
                    nullable: true
                    type: string
                  unreachable:
                    description: >-
                      How many pods may still have outdated keys, and could not be refreshed or
                      restarted.
                    format: int32
                    type: integer
                required:
                - restarting
                - unreachable
                type: object
              revision:
                description: >-
                  The annotation `keywheel.dev/revision` of the key set in the KeyMirror's
                  namespace that this status is about.
                nullable: true
                type: string
              settled:
                description: >-
                  Whether every key that the source has removed has left every copy and every
                  labelled pod.
                type: boolean
              skipped:
                description: Why some of the source's keys are not published. Only the first few are listed.
                items:
                  type: string
                type: array
              staleSince:
                description: "Set only while the source is failing: when it last gave the published keys, as far as is known."
                format: date-time
                nullable: true
                type: string
              warnings:
                description: Problems that need your attention, but do not change the conditions.
                items:
                  properties:
                    message:
                      description: The cause in words, and the way out.
                      type: string
                    reason:
                      description: The cause as a code, the same as in the event and the metric.
                      type: string
                  required:
                  - message
                  - reason
                  type: object
                type: array
            type: object
        required:
        - spec
        title: KeyMirror
        type: object
        x-kubernetes-validations:
        - message: "the name is too long for the objects that are named after it: use at most 184 characters"
          rule: size(self.metadata.name) <= 184
    served: true
    storage: true
    subresources:
      status: {}
