# Flux installs Keywheel from the GitRepository keywheel, and then your keys from the GitRepository flux-system.
# Put the HelmRelease in ./keywheel there, and the SigningKeys, TokenIssuers and KeyMirrors in ./keys.
apiVersion: kustomize.toolkit.fluxcd.io/v1
kind: Kustomization
metadata:
  name: keywheel
  namespace: flux-system
spec:
  sourceRef: {kind: GitRepository, name: flux-system}
  path: ./keywheel
  interval: 10m
  prune: true
  wait: true
---
apiVersion: kustomize.toolkit.fluxcd.io/v1
kind: Kustomization
metadata:
  name: keys
  namespace: flux-system
spec:
  sourceRef: {kind: GitRepository, name: flux-system}
  path: ./keys
  interval: 10m
  prune: true
  dependsOn: [{name: keywheel}]
  wait: true
  timeout: 2m
  healthCheckExprs:
    - apiVersion: keywheel.dev/v1
      kind: SigningKey
      current: status.conditions.exists(c, c.type == 'Ready' && c.status == 'True')
      failed: status.conditions.exists(c, c.type == 'Stalled' && c.status == 'True')
    - apiVersion: keywheel.dev/v1
      kind: TokenIssuer
      current: status.conditions.exists(c, c.type == 'Ready' && c.status == 'True')
      failed: status.conditions.exists(c, c.type == 'Stalled' && c.status == 'True')
    - apiVersion: keywheel.dev/v1
      kind: KeyMirror
      current: status.conditions.exists(c, c.type == 'Ready' && c.status == 'True')
      failed: status.conditions.exists(c, c.type == 'Stalled' && c.status == 'True')
