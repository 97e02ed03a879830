image:
  # No image is published: build one with `make image`, and push or load it.
  # Without a tag.
  repository: keywheel
  # Default: the chart's appVersion.
  tag: ""
  # Such as sha256:..., to pin the image.
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

nameOverride: ""
fullnameOverride: ""
# Added to every object.
commonLabels: {}

# The namespaces that may hold SigningKeys, TokenIssuers and KeyMirrors. Keywheel can then read no Secret
# in any other. Empty means all. Copies of public keys go to every consenting namespace either way.
keyNamespaces: []

# The start of every default issuer URL, and so of `iss` in tokens: changing it changes both.
# Default: https://SERVICE.NAMESPACE.svc
publicUrl: ""
# The URLs under which a namespace's TokenIssuers may set their own `issuer`. For example:
#   auth: [https://id.example.com]
issuerPrefixes: {}
# The URLs under which the controller may fetch for a namespace: its KeyMirrors' sources, and its
# SigningKeys' confirmAt. Nothing else is fetched. For example:
#   auth: [https://sso.example.com/realms/staff]
outboundPrefixes: {}
# Where else private keys may be kept, and for which namespaces. A SigningKey names one in spec.backend.
# docs/vault.md has every setting. For example:
#   corp:
#     namespaces: [auth]
#     vault:
#       address: https://vault.example.com:8200
#       login: {role: keywheel-controller, serverRole: keywheel-server, audience: vault}
backends: {}

tls:
  # A Secret with tls.crt, tls.key and perhaps ca.crt, such as cert-manager's. Without this,
  # Keywheel keeps a CA and a serving certificate of its own.
  secretName: ""
  # More DNS names or IP addresses for Keywheel's own certificate.
  extraNames: []

crds:
  # Install and upgrade the CRDs with the chart. They are never uninstalled.
  enabled: true

rbac:
  # Add SigningKeys, TokenIssuers and KeyMirrors to the built-in roles view, edit and admin.
  aggregate: true
  # Let every user read the controller's Lease, so that `keywheel status` can say whether one runs.
  leaseReader: true

admission:
  # Keywheel can write only its own ConfigMaps, Secrets and annotations, and a Rollout's restartAt.
  fence: true
  # Only Keywheel can create or change a published key set.
  guard: true
  # Warn when a pod takes keys through subPath or a variable, which never update, or has the label
  # keywheel.dev/reload=restart in another letter case.
  subPathWarning: true
  # Mount key sets in labelled pods: true, false, or auto for wherever the cluster has
  # MutatingAdmissionPolicy (Kubernetes 1.36 and later). Without it, such a pod gets a warning,
  # unless the three values above are all false.
  injection: auto

controller:
  replicas: 2
  resources:
    requests: {cpu: 20m, memory: 64Mi}
    limits: {memory: 512Mi}
  extraArgs: []
  # Such as for a backend's tokenFile.
  extraVolumes: []
  extraVolumeMounts: []

server:
  replicas: 2
  resources:
    requests: {cpu: 100m, memory: 64Mi}
    limits: {memory: 512Mi}
  extraArgs: []
  extraVolumes: []
  extraVolumeMounts: []
  # Issue tokens over plain HTTP too, for a mesh or proxy that ends TLS.
  allowHttpTokens: false
  # How long a replica that has lost the API server goes on issuing tokens. At least 3s.
  maxStaleness: 1h
  # How long a stopping replica goes on serving, while proxies learn that it is leaving.
  drainSeconds: 15
  # How long an idle connection is kept. At least 15, and longer than a load balancer in front keeps
  # one: use 620 behind Google's.
  idleTimeoutSeconds: 100

log:
  # error, warn, info, debug or trace.
  level: info
  # json or text.
  format: json

service:
  type: ClusterIP
  annotations: {}

# Which paths the Ingress and the HTTPRoutes send to Keywheel when an issuer prefix has no path, such as
# https://id.example.com. By default, only the endpoints of the issuer at that URL, since another
# service may share the host.
routes:
  # The issuers that have a path on such a host, such as https://id.example.com/payments.
  issuers: []
  # Such hosts that are Keywheel's alone, such as id.example.com. All of their paths are routed.
  wholeHosts: []
  # Route /sign on such hosts too. It is off because another application there may use that path.
  # Under publicUrl, a prefix with a path or wholeHosts, /sign is always routed.
  sign: false

ingress:
  enabled: false
  className: ""
  annotations: {}
  # Default: the hosts of publicUrl and issuerPrefixes.
  hosts: []
  # As in an Ingress's spec.
  tls: []
  # The Service's port: http, or https if the ingress controller is told to speak it.
  backendPort: http
  # Give a path with a dot the type Exact or Prefix, which ingress-nginx 1.12.0 refuses, and not
  # ImplementationSpecific. The classes of Istio and of the clouds' load balancers always get those.
  standardPathTypes: false

httpRoute:
  enabled: false
  annotations: {}
  # The Gateways to attach to, as in an HTTPRoute's spec.
  parentRefs: []
  # Default: the hosts of publicUrl and issuerPrefixes.
  hostnames: []

networkPolicy:
  enabled: false
  # The peers that may reach discovery and tokens, and the metrics port. Empty means any.
  serverFrom: []
  metricsFrom: []
  # For both daemons: the API server and DNS.
  egress:
    - ports:
        - {protocol: TCP, port: 443}
        - {protocol: TCP, port: 6443}
        - {protocol: TCP, port: 53}
        - {protocol: UDP, port: 53}
  # More egress rules, for the controller alone: the servers of outboundPrefixes, or a proxy, unless
  # egress lets it reach them already. For example:
  #   - {to: [{ipBlock: {cidr: 192.0.2.0/24}}], ports: [{protocol: TCP, port: 8443}]}
  outbound: []
  # More egress rules, for both daemons: the backends. For example:
  #   - {ports: [{protocol: TCP, port: 8200}]}
  backends: []

# These two need the Prometheus Operator's CRDs. Their labels are for its selectors.
serviceMonitor:
  enabled: false
  labels: {}
  interval: 30s
prometheusRule:
  enabled: false
  labels: {}

# A ConfigMap with a dashboard, for Grafana's sidecar.
dashboard:
  enabled: false
  # Default: the release's.
  namespace: ""
  # Default: grafana_dashboard: "1"
  labels: {}
  annotations: {}

# The rest applies to the pods of both the controller and the server.
podDisruptionBudget:
  enabled: true
podLabels: {}
podAnnotations: {}
# Such as HTTPS_PROXY and NO_PROXY, for the backends and for what is fetched under outboundPrefixes.
extraEnv: []
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
# A constraint with no labelSelector gets its own component's.
topologySpreadConstraints:
  - {topologyKey: kubernetes.io/hostname, maxSkew: 1, whenUnsatisfiable: ScheduleAnyway}
  - {topologyKey: topology.kubernetes.io/zone, maxSkew: 1, whenUnsatisfiable: ScheduleAnyway}
podSecurityContext:
  runAsNonRoot: true
  seccompProfile: {type: RuntimeDefault}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
