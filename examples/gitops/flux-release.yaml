# Installs the chart from a GitRepository that holds Keywheel's source. See flux.yaml.
apiVersion: helm.toolkit.fluxcd.io/v2
kind: HelmRelease
metadata:
  name: keywheel
  namespace: flux-system
spec:
  interval: 10m
  releaseName: keywheel
  targetNamespace: keywheel-system
  install: {createNamespace: true}
  chart:
    spec:
      chart: charts/keywheel
      sourceRef: {kind: GitRepository, name: keywheel}
  values:
    image: {repository: registry.example.com/keywheel}
