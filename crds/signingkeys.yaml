# Generated from src/api by `make generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: signingkeys.keywheel.dev
spec:
  group: keywheel.dev
  names:
    categories:
    - keywheel
    kind: SigningKey
    plural: signingkeys
    shortNames:
    - jwtkey
    singular: signingkey
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .spec.algorithm
      name: Algorithm
      type: string
    - jsonPath: .status.activeKid
      name: Active kid
      type: string
    - jsonPath: .status.nextRotation
      name: Next rotation
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.waitingFor
      name: Waiting for
      priority: 1
      type: string
    name: v1
    schema:
      openAPIV3Schema:
        description: >-
          A JWT signing key that rotates by itself. Keywheel keeps the private key in the
          Secret NAME-signer, or in the backend that `spec.backend` names. The public keys
          are in the ConfigMap NAMESPACE.NAME.jwks.
        properties:
          spec:
            default: {}
            description: What kind of key to keep, and how to rotate it.
            properties:
              algorithm:
                default: RS256
                description: >-
                  The signature algorithm. A change replaces the Next key, and rotates once that
                  is announced. `Ed25519` is another name for `EdDSA`. There is no HS256, since a
                  shared secret has no public half to publish.
                enum:
                - RS256
                - RS384
                - RS512
                - PS256
                - PS384
                - PS512
                - ES256
                - ES384
                - ES512
                - EdDSA
                - Ed25519
                type: string
              backend:
                description: "Where private keys are kept: the name of a backend that the administrator has granted to this namespace. Without this, they are kept in Secrets. A change starts a rotation: a key is made in the new place, and signs once it has been announced."
                maxLength: 63
                pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                type: string
              certificate:
                description: Who issues each key's X.509 certificate. Without this, they are self-signed.
                nullable: true
                properties:
                  caSecretRef:
                    description: A Secret with a CA's `tls.crt` and `tls.key`.
                    nullable: true
                    properties:
                      name:
                        description: The name of a Secret in this namespace.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                    required:
                    - name
                    type: object
                type: object
              import:
                description: >-
                  An existing key to start with, in place of a generated one. Ignored once there
                  is a keyring.
                nullable: true
                properties:
                  alias:
                    description: Which entry of a PKCS#12 or JKS store to take, if it has several.
                    maxLength: 256
                    minLength: 1
                    nullable: true
                    type: string
                  keyPasswordSecretRef:
                    description: The password of the key in a store, if it differs from the store's.
                    nullable: true
                    properties:
                      key:
                        default: password
                        description: The entry that holds the password.
                        maxLength: 253
                        minLength: 1
                        type: string
                      name:
                        description: The name of a Secret in this namespace.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                    required:
                    - name
                    type: object
                  kid:
                    description: >-
                      The key id that tokens in flight carry; it also chooses among the keys of a
                      JWKS. Without this, a JWK's own `kid`, or else the key's thumbprint.
                    maxLength: 256
                    minLength: 1
                    nullable: true
                    type: string
                  passwordSecretRef:
                    description: The password of the keystore, or of an encrypted key.
                    nullable: true
                    properties:
                      key:
                        default: password
                        description: The entry that holds the password.
                        maxLength: 253
                        minLength: 1
                        type: string
                      name:
                        description: The name of a Secret in this namespace.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                    required:
                    - name
                    type: object
                  secretRef:
                    description: "The private key: PEM, DER, JWK, JWKS, PKCS#12, JKS, OpenSSH or .NET's XML. The Secret is never changed."
                    properties:
                      key:
                        description: >-
                          The entry that holds the key. Without this, `tls.key`, or the Secret's only
                          entry.
                        maxLength: 253
                        minLength: 1
                        nullable: true
                        type: string
                      name:
                        description: The name of a Secret in this namespace.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                    required:
                    - name
                    type: object
                required:
                - secretRef
                type: object
              keystore:
                description: >-
                  Adds `keystore.p12` to the signer Secret and `truststore.p12` to the key set,
                  for Java.
                nullable: true
                properties:
                  alias:
                    default: jwt
                    description: The private key's alias in `keystore.p12`.
                    maxLength: 128
                    minLength: 1
                    type: string
                  passwordSecretRef:
                    description: >-
                      The password of `keystore.p12` and of the key in it. `truststore.p12` needs
                      none.
                    properties:
                      key:
                        default: password
                        description: The entry that holds the password.
                        maxLength: 253
                        minLength: 1
                        type: string
                      name:
                        description: The name of a Secret in this namespace.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                    required:
                    - name
                    type: object
                required:
                - passwordSecretRef
                type: object
              outputMetadata:
                description: >-
                  Labels and annotations for the keyring, the signer Secret, the key set and its
                  copies. An entry that is removed here is removed from them. Keywheel's own cannot
                  be overridden.
                nullable: true
                properties:
                  annotations:
                    additionalProperties:
                      maxLength: 8192
                      type: string
                    description: At most 32 annotations, of 8 KiB in all.
                    maxProperties: 32
                    type: object
                    x-kubernetes-validations:
                    - message: each name must be one that Kubernetes allows, such as team or example.com/team
                      rule: >-
                        self.all(name,
                        name.matches('^([a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*/)?[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?$') &&
                        name.indexOf('/') <= 253)
                    - message: "these names cannot be overridden, so leave them out: keywheel.dev/*, app.kubernetes.io/managed-by, velero.io/exclude-from-backup, kubectl.kubernetes.io/last-applied-configuration"
                      rule: >-
                        self.all(name, !name.startsWith('keywheel.dev/') && !(name in
                        ["app.kubernetes.io/managed-by", "velero.io/exclude-from-backup",
                        "kubectl.kubernetes.io/last-applied-configuration"]))
                    - message: the annotations must take at most 8192 bytes in all
                      rule: self.map(name, size(name) + size(bytes(self[name]))).sum() <= 8192
                  labels:
                    additionalProperties:
                      maxLength: 63
                      pattern: ^([A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?)?$
                      type: string
                    description: At most 32 labels.
                    maxProperties: 32
                    type: object
                    x-kubernetes-validations:
                    - message: each name must be one that Kubernetes allows, such as team or example.com/team
                      rule: >-
                        self.all(name,
                        name.matches('^([a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*/)?[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?$') &&
                        name.indexOf('/') <= 253)
                    - message: "these names cannot be overridden, so leave them out: keywheel.dev/*, app.kubernetes.io/managed-by, velero.io/exclude-from-backup, kubectl.kubernetes.io/last-applied-configuration"
                      rule: >-
                        self.all(name, !name.startsWith('keywheel.dev/') && !(name in
                        ["app.kubernetes.io/managed-by", "velero.io/exclude-from-backup",
                        "kubectl.kubernetes.io/last-applied-configuration"]))
                type: object
              publish:
                description: Where and how the public keys are published.
                nullable: true
                properties:
                  confirmAt:
                    description: >-
                      JWKS URLs that verifiers elsewhere depend on, such as a KeyMirror's
                      `confirmUrl` or a CDN's. A new key signs only once each URL has served it for `announce`. A
                      forced rotation, `maxHold` and a revocation do not wait for them. They must be
                      under the `outboundPrefixes` of this namespace.
                    items:
                      maxLength: 2048
                      type: string
                      x-kubernetes-validations:
                      - message: >-
                          must be an http or https URL in ASCII, with no user and no fragment, such as
                          https://keys.example.com/jwks.json
                        rule: self.matches('^https?://[^/?#@ ]+([/?][^# ]*)?$') && self.matches('^[!-~]+$')
                    maxItems: 32
                    type: array
                    x-kubernetes-list-type: set
                  confirmCa:
                    description: CA certificates to trust for `confirmAt`, as PEM, beside the public CAs.
                    maxLength: 65536
                    type: string
                    x-kubernetes-validations:
                    - message: must be the CA's certificate as PEM text, from -----BEGIN CERTIFICATE-----
                      rule: self.contains('BEGIN CERTIFICATE')
                    - message: "holds a private key: give the CA's certificate alone"
                      rule: "!self.contains('PRIVATE KEY')"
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
                  x5c:
                    default: false
                    description: Adds each key's certificate chain (`x5c`) and `x5t#S256` to the JWKS.
                    type: boolean
                type: object
              revoked:
                default: []
                description: >-
                  The ids of keys to unpublish at once, whatever else is going on. A key stays
                  revoked even if you remove it from this list.
                items:
                  maxLength: 256
                  minLength: 1
                  type: string
                maxItems: 1024
                type: array
              rotation:
                default:
                  announce: 24h
                  clockSkew: 5m
                  every: 30d
                  maxTokenLifetime: 24h
                  mountDelay: 3m
                description: The times that govern a key's life.
                properties:
                  announce:
                    default: 24h
                    description: >-
                      How long a key must be in every copy of the key set before it signs. Make it
                      longer than the cache of the slowest verifier.
                    maxLength: 32
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 1s to 3650d, written like 90s, 1h30m or 30d
                      rule: "self != '' && self.matches('^([0-9]{1,4}d)?([0-9]{1,5}h)?([0-9]{1,7}m)?([0-9]{1,9}s)?$') && (duration(self.replace('d', 'h')).getSeconds() + (self.contains('d') ? int(self.split('d')[0]) * 82800 : 0)) >= 1 && (duration(self.replace('d', 'h')).getSeconds() + (self.contains('d') ? int(self.split('d')[0]) * 82800 : 0)) <= 315360000"
                  clockSkew:
                    default: 5m
                    description: How long after its expiry a verifier may still accept a token.
                    maxLength: 32
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 0s to 3650d, written like 90s, 1h30m or 30d
                      rule: "self != '' && self.matches('^([0-9]{1,4}d)?([0-9]{1,5}h)?([0-9]{1,7}m)?([0-9]{1,9}s)?$') && (duration(self.replace('d', 'h')).getSeconds() + (self.contains('d') ? int(self.split('d')[0]) * 82800 : 0)) >= 0 && (duration(self.replace('d', 'h')).getSeconds() + (self.contains('d') ? int(self.split('d')[0]) * 82800 : 0)) <= 315360000"
                  every:
                    default: 30d
                    description: How long a key signs. At least `announce`.
                    maxLength: 32
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 1s to 3650d, written like 90s, 1h30m or 30d
                      rule: "self != '' && self.matches('^([0-9]{1,4}d)?([0-9]{1,5}h)?([0-9]{1,7}m)?([0-9]{1,9}s)?$') && (duration(self.replace('d', 'h')).getSeconds() + (self.contains('d') ? int(self.split('d')[0]) * 82800 : 0)) >= 1 && (duration(self.replace('d', 'h')).getSeconds() + (self.contains('d') ? int(self.split('d')[0]) * 82800 : 0)) <= 315360000"
                  maxHold:
                    description: >-
                      Rotate anyway once a stale copy, a read-once pod or a URL of `confirmAt` has
                      blocked the rotation for this long. Without this, Keywheel waits and alerts.
                    maxLength: 32
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 1s to 3650d, written like 90s, 1h30m or 30d
                      rule: "self != '' && self.matches('^([0-9]{1,4}d)?([0-9]{1,5}h)?([0-9]{1,7}m)?([0-9]{1,9}s)?$') && (duration(self.replace('d', 'h')).getSeconds() + (self.contains('d') ? int(self.split('d')[0]) * 82800 : 0)) >= 1 && (duration(self.replace('d', 'h')).getSeconds() + (self.contains('d') ? int(self.split('d')[0]) * 82800 : 0)) <= 315360000"
                  maxTokenLifetime:
                    default: 24h
                    description: >-
                      The longest lifetime of any token that is signed with this key. If you lower
                      it, keys that have already signed still stay published for the earlier value.
                    maxLength: 32
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 1s to 3650d, written like 90s, 1h30m or 30d
                      rule: "self != '' && self.matches('^([0-9]{1,4}d)?([0-9]{1,5}h)?([0-9]{1,7}m)?([0-9]{1,9}s)?$') && (duration(self.replace('d', 'h')).getSeconds() + (self.contains('d') ? int(self.split('d')[0]) * 82800 : 0)) >= 1 && (duration(self.replace('d', 'h')).getSeconds() + (self.contains('d') ? int(self.split('d')[0]) * 82800 : 0)) <= 315360000"
                  mountDelay:
                    default: 3m
                    description: How late a signer may see a changed Secret.
                    maxLength: 32
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 0s to 3650d, written like 90s, 1h30m or 30d
                      rule: "self != '' && self.matches('^([0-9]{1,4}d)?([0-9]{1,5}h)?([0-9]{1,7}m)?([0-9]{1,9}s)?$') && (duration(self.replace('d', 'h')).getSeconds() + (self.contains('d') ? int(self.split('d')[0]) * 82800 : 0)) >= 0 && (duration(self.replace('d', 'h')).getSeconds() + (self.contains('d') ? int(self.split('d')[0]) * 82800 : 0)) <= 315360000"
                type: object
                x-kubernetes-validations:
                - message: "every must be at least announce (24h by default), since a key is announced while the one before it signs: raise every or lower announce"
                  rule: "!(self.every != '' && self.every.matches('^([0-9]{1,4}d)?([0-9]{1,5}h)?([0-9]{1,7}m)?([0-9]{1,9}s)?$') && self.announce != '' && self.announce.matches('^([0-9]{1,4}d)?([0-9]{1,5}h)?([0-9]{1,7}m)?([0-9]{1,9}s)?$')) || (duration(self.every.replace('d', 'h')).getSeconds() + (self.every.contains('d') ? int(self.every.split('d')[0]) * 82800 : 0)) >= (duration(self.announce.replace('d', 'h')).getSeconds() + (self.announce.contains('d') ? int(self.announce.split('d')[0]) * 82800 : 0))"
                - message: "these settings would publish more than 32 keys at once: maxTokenLifetime + mountDelay + clockSkew (24h, 3m and 5m by default) must be at most 30 times every, so raise every or lower those"
                  rule: "!(self.maxTokenLifetime != '' && self.maxTokenLifetime.matches('^([0-9]{1,4}d)?([0-9]{1,5}h)?([0-9]{1,7}m)?([0-9]{1,9}s)?$') && self.mountDelay != '' && self.mountDelay.matches('^([0-9]{1,4}d)?([0-9]{1,5}h)?([0-9]{1,7}m)?([0-9]{1,9}s)?$') && self.clockSkew != '' && self.clockSkew.matches('^([0-9]{1,4}d)?([0-9]{1,5}h)?([0-9]{1,7}m)?([0-9]{1,9}s)?$') && self.every != '' && self.every.matches('^([0-9]{1,4}d)?([0-9]{1,5}h)?([0-9]{1,7}m)?([0-9]{1,9}s)?$')) || (duration(self.maxTokenLifetime.replace('d', 'h')).getSeconds() + (self.maxTokenLifetime.contains('d') ? int(self.maxTokenLifetime.split('d')[0]) * 82800 : 0)) + (duration(self.mountDelay.replace('d', 'h')).getSeconds() + (self.mountDelay.contains('d') ? int(self.mountDelay.split('d')[0]) * 82800 : 0)) + (duration(self.clockSkew.replace('d', 'h')).getSeconds() + (self.clockSkew.contains('d') ? int(self.clockSkew.split('d')[0]) * 82800 : 0)) <= 30 * (duration(self.every.replace('d', 'h')).getSeconds() + (self.every.contains('d') ? int(self.every.split('d')[0]) * 82800 : 0))"
              rsaBits:
                default: 2048
                description: The size of RSA keys. Other algorithms ignore it.
                enum:
                - 2048
                - 3072
                - 4096
                format: int32
                minimum: 0.0
                type: integer
              suspend:
                default: false
                description: Stops rotation. Repair, retirement and revocation go on.
                type: boolean
            type: object
          status:
            default:
              observedGeneration: -1
            description: >-
              What the controller last read back. It is rebuilt from the keyring and the
              outputs after a restore.
            nullable: true
            properties:
              activeKid:
                description: The id of the key that signs.
                nullable: true
                type: string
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
              confirmAt:
                description: What each URL of `spec.publish.confirmAt` serves.
                items:
                  properties:
                    error:
                      description: Why the latest request failed, if it did.
                      nullable: true
                      type: string
                    mayServeRevokedSince:
                      description: >-
                        When a key was revoked that this URL may still serve. It is removed once the
                        URL has answered with the newest key and without any revoked key. A KeyMirror's
                        `confirmUrl` does that only after its copies and pods have followed.
                      format: date-time
                      nullable: true
                      type: string
                    servesNextKey:
                      description: Whether its latest answer has the Next key.
                      type: boolean
                    servesRevoked:
                      description: The ids of the revoked keys that it had when it last answered.
                      items:
                        type: string
                      type: array
                    url:
                      description: The URL.
                      type: string
                  required:
                  - servesNextKey
                  - url
                  type: object
                type: array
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
              history:
                description: "The keys that have left the set, oldest first: the latest 32 that were revoked, and the latest 32 others."
                items:
                  description: >-
                    A key that has left the set. A time is absent if that never happened, or if its
                    record was lost with a keyring.
                  properties:
                    activatedAt:
                      description: When the key started to sign.
                      format: date-time
                      nullable: true
                      type: string
                    algorithm:
                      description: The key's signature algorithm.
                      nullable: true
                      type: string
                    createdAt:
                      description: When the key was made or imported.
                      format: date-time
                      nullable: true
                      type: string
                    kid:
                      description: The key's id.
                      type: string
                    replacedAt:
                      description: When its successor took over.
                      format: date-time
                      nullable: true
                      type: string
                    revoked:
                      description: Present if the key was revoked.
                      nullable: true
                      properties:
                        at:
                          description: When `keywheel revoke` asked for it, or else when the keyring recorded it.
                          format: date-time
                          nullable: true
                          type: string
                        by:
                          description: >-
                            The user who ran `keywheel revoke`, as that command reported. Only Kubernetes'
                            audit log proves it.
                          nullable: true
                          type: string
                        reason:
                          description: The value of `--reason`.
                          nullable: true
                          type: string
                      type: object
                    unpublishedAt:
                      description: When it left the keyring. The key sets are written right after that.
                      format: date-time
                      nullable: true
                      type: string
                  required:
                  - kid
                  type: object
                maxItems: 64
                type: array
              holds:
                description: What holds back a rotation or a retirement that is due.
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
              keys:
                description: The published keys, oldest first.
                items:
                  properties:
                    activatedAt:
                      description: When the key started to sign.
                      format: date-time
                      nullable: true
                      type: string
                    algorithm:
                      description: The key's signature algorithm.
                      type: string
                    announcedAt:
                      description: "For the Next key: when every copy and every URL of `confirmAt` was seen to have it. `announce` counts from here."
                      format: date-time
                      nullable: true
                      type: string
                    backend:
                      description: The backend that holds the private key. Absent if it is kept in Secrets.
                      nullable: true
                      type: string
                    backendKey:
                      description: What the key is called in that backend.
                      nullable: true
                      type: string
                    createdAt:
                      description: When the key was made or imported.
                      format: date-time
                      type: string
                    firstActivatedAt:
                      description: When the key first signed, if a recovery has since reset `activatedAt`.
                      format: date-time
                      nullable: true
                      type: string
                    kid:
                      description: The key's id.
                      type: string
                    phase:
                      description: "`Next` is published and unused, `Active` signs, and `Retiring` is published until its last token is dead."
                      enum:
                      - Next
                      - Active
                      - Retiring
                      type: string
                    placeholder:
                      description: >-
                        True for a temporary key that cannot sign. It is replaced when the backend has
                        made a real one.
                      type: boolean
                    replacedAt:
                      description: When the signer Secret was confirmed to hold the key's successor.
                      format: date-time
                      nullable: true
                      type: string
                    retiresAt:
                      description: >-
                        When the key will be unpublished. Absent while something may still be signing
                        with it.
                      format: date-time
                      nullable: true
                      type: string
                  required:
                  - algorithm
                  - createdAt
                  - kid
                  - phase
                  type: object
                type: array
              lastHandledRefresh:
                description: The value of the `keywheel.dev/refresh` annotation, once it has been recorded.
                nullable: true
                type: string
              lastHandledRotate:
                description: The value of the `keywheel.dev/rotate` annotation, once it has been recorded.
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
                description: "The objects that still hold a revoked key: the first 100."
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
                description: "For the controller alone: what a new leader needs in a stall. Its form may change."
                nullable: true
                type: string
              nextRotation:
                description: >-
                  When the Next key will start to sign, unless something holds it. Absent while
                  suspended.
                format: date-time
                nullable: true
                type: string
              observedGeneration:
                description: >-
                  The latest generation of the spec whose `maxTokenLifetime` and `mountDelay` are
                  in force. While the SigningKey is not `Ready`, the conditions may be about a
                  later generation.
                format: int64
                nullable: true
                type: integer
              otherKids:
                description: >-
                  The ids of the other keys that a key set, the signer Secret or an outdated
                  keyring holds, and that are not revoked.
                items:
                  type: string
                type: array
              pendingDeletions:
                description: >-
                  How many keys have yet to be deleted from a backend, or to be confirmed as
                  deleted.
                format: int32
                nullable: true
                type: integer
              recoverWith:
                description: >-
                  Set while the keyring is lost, unreadable or outdated. To go on without the
                  keyring, set the annotation `keywheel.dev/recover` to this value.
                nullable: true
                type: string
              recoveryKid:
                description: >-
                  The id of the key that would sign after that recovery. Absent if a new key
                  would.
                nullable: true
                type: string
              refresh:
                description: The progress of the latest refresh, which a request or a revocation starts.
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
              revoked:
                description: >-
                  The ids of the revoked keys that are gone from the signer Secret and from this
                  namespace's key set. `lingering` lists the copies that still have one.
                items:
                  type: string
                type: array
              rotationRequested:
                description: Whether a requested rotation has yet to happen.
                type: boolean
              unknownKids:
                description: The entries of `spec.revoked` that match no key.
                items:
                  type: string
                type: array
              waitingFor:
                description: What the next rotation is waiting for, in words.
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
        title: SigningKey
        type: object
        x-kubernetes-validations:
        - message: "the name is too long for the objects that are named after it: use at most 184 characters"
          rule: size(self.metadata.name) <= 184
        - fieldPath: .spec.keystore
          message: "a keystore holds the private key, which never leaves a backend: remove keystore and sign through the issuer's /sign, or remove backend"
          rule: "!has(self.spec.backend) || !has(self.spec.keystore)"
        - fieldPath: .spec.import
          message: "a key cannot be imported into a backend: apply import without backend first, and once the key is Ready, replace import with backend, which rotates into it"
          rule: "!has(self.spec.backend) || !has(self.spec.__import__)"
    served: true
    storage: true
    subresources:
      status: {}
