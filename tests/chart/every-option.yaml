# Values that turn on every optional template.
image: {repository: "registry.example.com:5000/keywheel"}
keyNamespaces: [auth, shop]
publicUrl: https://id.example.com/
issuerPrefixes:
  auth: ["https://login.example.com:8443/a"]
  shop: ["https://login.example.com:8443/ab", "https://shop.example.com"]
outboundPrefixes:
  auth: ["https://sso.example.com", "https://sso.example.com/realms/staff/"]
  shop: ["http://keys.shop.svc:8080/.well-known/jwks.json"]
routes: {issuers: ["https://shop.example.com/v1.0"], sign: true}
backends:
  corp:
    namespaces: [auth]
    vault: {address: "https://vault.example.com:8200", login: {role: controller, serverRole: server, audience: vault}}
  lab:
    namespaces: ["*"]
    vault: {address: "http://vault.lab.svc:8200", allowHttp: true, mount: a/b, namespace: lab, keyPrefix: eu, tokenFile: /vault/token}
tls: {extraNames: [keys.example.com, 192.0.2.1]}
admission: {injection: true}
server:
  allowHttpTokens: true
  extraVolumes: [{name: vault, secret: {secretName: vault-token}}]
  extraVolumeMounts: [{name: vault, mountPath: /vault}]
ingress: {enabled: true, className: public, tls: [{secretName: ingress}]}
httpRoute: {enabled: true, parentRefs: [{name: public}]}
networkPolicy: {enabled: true, metricsFrom: [{podSelector: {}}], outbound: [{ports: [{protocol: TCP, port: 8080}]}], backends: [{ports: [{protocol: TCP, port: 8200}]}]}
serviceMonitor: {enabled: true, labels: {release: prometheus}}
prometheusRule: {enabled: true}
dashboard: {enabled: true}
extraEnv: [{name: HTTPS_PROXY, value: "http://proxy.example.com:3128"}]
