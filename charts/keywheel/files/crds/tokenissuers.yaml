# Generated from src/api by `make generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: tokenissuers.keywheel.dev
spec:
  group: keywheel.dev
  names:
    categories:
    - keywheel
    kind: TokenIssuer
    plural: tokenissuers
    shortNames:
    - jwtissuer
    singular: tokenissuer
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .spec.signingKeyRef.name
      name: Key
      type: string
    - jsonPath: .status.issuer
      name: Issuer
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Status
      priority: 1
      type: string
    name: v1
    schema:
      openAPIV3Schema:
        description: "An issuer URL for a SigningKey: OpenID Connect discovery, the JWKS, and OAuth 2.0 client-credentials tokens for the clients listed here."
        properties:
          spec:
            description: Which key to publish under an issuer URL, and who may get tokens from it.
            properties:
              clients:
                description: >-
                  Who may get tokens. With none, the issuer serves discovery only, for a service
                  that signs by itself.
                items:
                  description: A service that may get tokens.
                  properties:
                    audiences:
                      description: >-
                        The services that its tokens are for. A request may choose among them with
                        `resource` or `audience`. Without any, `aud` is the issuer's URL.
                      items:
                        maxLength: 512
                        minLength: 1
                        type: string
                      maxItems: 64
                      type: array
                    auth:
                      description: "How the client proves who it is: exactly one of the five ways."
                      properties:
                        federated:
                          description: >-
                            A token of another issuer, such as another cluster or a CI system, sent as
                            `client_assertion`.
                          nullable: true
                          properties:
                            audience:
                              description: >-
                                The `aud` that the token must have. Without this, it is this issuer's URL. Any
                                other service that receives tokens with this audience can use them to act as this
                                client.
                              maxLength: 512
                              minLength: 1
                              nullable: true
                              type: string
                            mirror:
                              description: >-
                                A KeyMirror in this namespace. Its `spec.issuer` must be the token's `iss`, and
                                one of its keys must have signed the token.
                              maxLength: 253
                              pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                              type: string
                            subject:
                              description: The token's `sub`, exactly, such as `system:serviceaccount:shop:worker`.
                              maxLength: 1024
                              minLength: 1
                              type: string
                          required:
                          - mirror
                          - subject
                          type: object
                        privateKeyJwt:
                          description: A short-lived JWT that the client signs with its own key (RFC 7523).
                          nullable: true
                          properties:
                            jwks:
                              description: "The client's public keys: a JWK Set, written inline or as a string, or a string of PEM."
                              x-kubernetes-preserve-unknown-fields: true
                          required:
                          - jwks
                          type: object
                        secret:
                          description: A shared secret, sent by HTTP Basic or in the form.
                          nullable: true
                          properties:
                            name:
                              description: >-
                                A Secret in this namespace, which is generated if it is absent. Its entry
                                `client-secret` is the secret. While it also has `previous-client-secret`, both are
                                valid.
                              maxLength: 253
                              pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                              type: string
                          required:
                          - name
                          type: object
                          x-kubernetes-validations:
                          - message: "names that end in -keyring or -signer belong to SigningKeys: choose another, such as billing-client"
                            rule: "!self.name.endsWith('-keyring') && !self.name.endsWith('-signer')"
                        serviceAccount:
                          description: >-
                            A projected ServiceAccount token whose audience is the issuer, sent as
                            `client_assertion`. Recommended, since it needs no secret.
                          nullable: true
                          properties:
                            name:
                              description: >-
                                The ServiceAccount's name, or `*` for each one in that namespace that no other
                                client names.
                              maxLength: 253
                              pattern: ^(\*|[a-z0-9]([-a-z0-9.]*[a-z0-9])?)$
                              type: string
                            namespace:
                              description: The ServiceAccount's namespace. Without this, the TokenIssuer's.
                              maxLength: 253
                              pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                              type: string
                          required:
                          - name
                          type: object
                        tls:
                          description: "A client certificate (RFC 8705): its CA, and exactly one name that it must bear."
                          nullable: true
                          properties:
                            ca:
                              description: The CA certificates that the client's certificate must chain to, as PEM.
                              maxLength: 16384
                              type: string
                              x-kubernetes-validations:
                              - message: must be the CA's certificate as PEM text, from -----BEGIN CERTIFICATE-----
                                rule: self.contains('BEGIN CERTIFICATE')
                              - message: "holds a private key: give the CA's certificate alone"
                                rule: "!self.contains('PRIVATE KEY')"
                            dnsName:
                              description: A DNS name among the certificate's alternative names.
                              maxLength: 253
                              minLength: 1
                              nullable: true
                              type: string
                            email:
                              description: An email address among the certificate's alternative names.
                              maxLength: 254
                              minLength: 1
                              nullable: true
                              type: string
                            ipAddress:
                              description: An IP address among the certificate's alternative names.
                              maxLength: 45
                              minLength: 1
                              nullable: true
                              type: string
                            subject:
                              description: >-
                                The certificate's whole subject, as RFC 4514 writes it, `CN=billing,O=Example`,
                                or as `openssl` prints it.
                              maxLength: 1024
                              minLength: 1
                              nullable: true
                              type: string
                            uri:
                              description: A URI among the certificate's alternative names, such as a SPIFFE ID.
                              maxLength: 2048
                              minLength: 1
                              nullable: true
                              type: string
                          required:
                          - ca
                          type: object
                          x-kubernetes-validations:
                          - message: set exactly one of subject, dnsName, uri, ipAddress, email
                            rule: "(has(self.subject) ? 1 : 0) + (has(self.dnsName) ? 1 : 0) + (has(self.uri) ? 1 : 0) + (has(self.ipAddress) ? 1 : 0) + (has(self.email) ? 1 : 0) == 1"
                      type: object
                      x-kubernetes-validations:
                      - message: set exactly one of serviceAccount, secret, privateKeyJwt, tls, federated
                        rule: "(has(self.serviceAccount) ? 1 : 0) + (has(self.secret) ? 1 : 0) + (has(self.privateKeyJwt) ? 1 : 0) + (has(self.tls) ? 1 : 0) + (has(self.federated) ? 1 : 0) == 1"
                    claims:
                      description: More claims, of any JSON type. They cannot replace those that Keywheel sets.
                      properties:
                        aud:
                          description: "Reserved: Keywheel sets it."
                          items:
                            type: string
                          type: array
                        client_id:
                          description: "Reserved: Keywheel sets it."
                          type: string
                        exp:
                          description: "Reserved: Keywheel sets it."
                          type: integer
                        groups:
                          description: "Reserved: Keywheel sets it."
                          items:
                            type: string
                          type: array
                        iat:
                          description: "Reserved: Keywheel sets it."
                          type: integer
                        iss:
                          description: "Reserved: Keywheel sets it."
                          type: string
                        jti:
                          description: "Reserved: Keywheel sets it."
                          type: string
                        scope:
                          description: "Reserved: Keywheel sets it."
                          type: string
                        sub:
                          description: "Reserved: Keywheel sets it."
                          type: string
                        upn:
                          description: "Reserved: Keywheel sets it."
                          type: string
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                      x-kubernetes-validations:
                      - message: "cannot replace a claim that Keywheel sets (iss, sub, aud, exp, iat, jti, upn, groups, scope, client_id): use the client's id, audiences, scopes, groups or tokenLifetime"
                        rule: "!has(self.iss) && !has(self.sub) && !has(self.aud) && !has(self.exp) && !has(self.iat) && !has(self.jti) && !has(self.upn) && !has(self.groups) && !has(self.scope) && !has(self.client_id)"
                    groups:
                      description: The `groups` claim, which MicroProfile services take roles from.
                      items:
                        maxLength: 256
                        minLength: 1
                        type: string
                      maxItems: 128
                      type: array
                    id:
                      description: >-
                        The OAuth client id, and the `sub`, `upn` and `client_id` of its tokens. If it
                        is for every ServiceAccount of a namespace, `sub` and `upn` are the account's
                        user name instead.
                      maxLength: 255
                      type: string
                      x-kubernetes-validations:
                      - message: must be printable ASCII with no spaces, such as billing
                        rule: self.matches('^[!-~]+$')
                    scopes:
                      description: The scopes that it may ask for. It gets them all if it names none.
                      items:
                        maxLength: 128
                        pattern: ^[!#-\[\]-~]+$
                        type: string
                        x-kubernetes-validations:
                        - message: "a scope has no spaces: list each by itself, as in [wallet.read, wallet.debit]"
                          rule: "!self.contains(' ')"
                      maxItems: 128
                      type: array
                    sign:
                      description: >-
                        Lets this client have tokens signed at `ISSUER/sign` for subjects of its
                        choice, as a login service does. The client's `scopes`, `groups` and `claims` are not
                        added to those tokens.
                      nullable: true
                      properties:
                        claims:
                          description: >-
                            The claims that the client may send besides `sub` and `aud`. If `scope` or
                            `groups` is listed, its values must be among the client's own. Claims that Keywheel
                            sets, or that name a client, cannot be listed.
                          items:
                            maxLength: 128
                            pattern: ^[!-~]+$
                            type: string
                            x-kubernetes-validations:
                            - message: remove it, since every client with sign may send these already (sub, aud)
                              rule: "!(self.lowerAscii() in ['sub', 'aud'])"
                            - message: >-
                                remove it, since Keywheel alone says who issued a token, to which client, and
                                when it is valid (iss, iat, nbf, exp, jti, client_id)
                              rule: "!(self.lowerAscii() in ['iss', 'iat', 'nbf', 'exp', 'jti', 'client_id'])"
                            - message: >-
                                remove it, since verifiers take these for the client that acts, so a token
                                could pass for another client's (azp, appid, cid, clientid, act, may_act)
                              rule: "!(self.lowerAscii() in ['azp', 'appid', 'cid', 'clientid', 'act', 'may_act'])"
                            - message: >-
                                remove it, since it binds a token to a key, and Keywheel cannot check who holds
                                that key (cnf)
                              rule: "!(self.lowerAscii() in ['cnf'])"
                            - message: >-
                                remove it, since verifiers take it for scope, which is checked and may be
                                listed instead (scp)
                              rule: "!(self.lowerAscii() in ['scp'])"
                          maxItems: 64
                          type: array
                      type: object
                    tokenLifetime:
                      description: >-
                        A lifetime for this client's tokens. It is used only if it is shorter than the
                        issuer's.
                      maxLength: 32
                      type: string
                      x-kubernetes-validations:
                      - message: must be a duration from 1s to 3650d, written like 90s, 1h30m or 30d
                        rule: "self != '' && self.matches('^([0-9]{1,4}d)?([0-9]{1,5}h)?([0-9]{1,7}m)?([0-9]{1,9}s)?$') && (duration(self.replace('d', 'h')).getSeconds() + (self.contains('d') ? int(self.split('d')[0]) * 82800 : 0)) >= 1 && (duration(self.replace('d', 'h')).getSeconds() + (self.contains('d') ? int(self.split('d')[0]) * 82800 : 0)) <= 315360000"
                    tokenType:
                      description: "The `typ` header of its tokens: `at+jwt` for the RFC 9068 profile. Without this it is `JWT`, since Spring refuses `at+jwt`."
                      enum:
                      - JWT
                      - at+jwt
                      type: string
                  required:
                  - auth
                  - id
                  type: object
                maxItems: 500
                type: array
                x-kubernetes-list-map-keys:
                - id
                x-kubernetes-list-type: map
              issuer:
                description: >-
                  The issuer's URL, and so its tokens' `iss`. It must be under a prefix that the
                  administrator has granted to this namespace. Without this, it is the server's
                  public URL followed by `/NAMESPACE/NAME`.
                maxLength: 512
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: >-
                    must be a URL with no user, query or fragment, such as
                    https://id.example.com/payments
                  rule: self.matches('^https?://[^/?#@ ]+(/[^?# ]*)?$')
              signingKeyRef:
                description: "The key that signs this issuer's tokens. A SigningKey can have only one issuer: if two name it, the older one is served. It cannot be changed once `status.hasServed` is true."
                properties:
                  name:
                    description: The name of a SigningKey in this namespace.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                required:
                - name
                type: object
              tokenLifetime:
                default: 15m
                description: How long a token is valid. The key's `maxTokenLifetime` caps it.
                maxLength: 32
                type: string
                x-kubernetes-validations:
                - message: must be a duration from 1s to 3650d, written like 90s, 1h30m or 30d
                  rule: "self != '' && self.matches('^([0-9]{1,4}d)?([0-9]{1,5}h)?([0-9]{1,7}m)?([0-9]{1,9}s)?$') && (duration(self.replace('d', 'h')).getSeconds() + (self.contains('d') ? int(self.split('d')[0]) * 82800 : 0)) >= 1 && (duration(self.replace('d', 'h')).getSeconds() + (self.contains('d') ? int(self.split('d')[0]) * 82800 : 0)) <= 315360000"
            required:
            - signingKeyRef
            type: object
          status:
            default:
              observedGeneration: -1
            description: Where the issuer is served, and whether it works.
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
              hasServed:
                description: >-
                  Whether the issuer has ever had keys to serve. Once true it stays true, as
                  their tokens may be live.
                nullable: true
                type: boolean
              issuer:
                description: "The issuer's URL: what verifiers and clients are configured with, byte for byte."
                nullable: true
                type: string
              jwksUri:
                description: Where the public keys are served.
                nullable: true
                type: string
              observedGeneration:
                description: The generation of the spec that this status describes.
                format: int64
                nullable: true
                type: integer
              signEndpoint:
                description: Where clients with `sign` have their claims signed.
                nullable: true
                type: string
              tokenEndpoint:
                description: Where clients get tokens.
                nullable: true
                type: string
              tokenLifetime:
                description: "How long a token is valid: `spec.tokenLifetime`, capped by the key's `maxTokenLifetime`."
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
        title: TokenIssuer
        type: object
        x-kubernetes-validations:
        - message: "the name is too long for the objects that are named after it: use at most 184 characters"
          rule: size(self.metadata.name) <= 184
        - fieldPath: .spec.signingKeyRef.name
          message: >-
            this TokenIssuer has served its SigningKey, and with another it would reject
            every live token. For a new key or algorithm, rotate or edit that SigningKey. To
            move to another SigningKey, create a second TokenIssuer, have verifiers trust both,
            move the clients, and delete this one when its tokens have expired. If no token
            matters, delete this one and create it again
          reason: FieldValueForbidden
          rule: >-
            self.spec.signingKeyRef.name == oldSelf.spec.signingKeyRef.name ||
            !oldSelf.?status.hasServed.orValue(oldSelf.?status.tokenLifetime.hasValue())
    served: true
    storage: true
    subresources:
      status: {}
