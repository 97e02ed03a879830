# The Docker registry, a key of its own, and the token service that signs with that key.
apiVersion: keywheel.dev/v1
kind: SigningKey
metadata:
  name: registry
  namespace: auth
spec:
  rotation: {maxTokenLifetime: 15m}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: registry-tokens
  namespace: auth
spec:
  selector:
    matchLabels: {app: registry-tokens}
  template:
    metadata:
      labels:
        app: registry-tokens
        keywheel.dev/reload: restart
    spec:
      containers:
        # Yours, served at the realm below. It logs users in, and signs as registry-token.sh does.
        - name: tokens
          image: registry.example.com/registry-tokens
          volumeMounts: [{name: signer, mountPath: /etc/signer, readOnly: true}]
      volumes:
        - name: signer
          secret:
            secretName: registry-signer
            items:
              - {key: key.pem, path: tls.key}
              - {key: cert.pem, path: tls.crt}
---
apiVersion: v1
kind: Namespace
metadata:
  name: shop
  labels:
    trust.keywheel.dev/auth: "true"
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: registry
  namespace: shop
data:
  config.yml: |
    version: 0.1
    http:
      addr: 0.0.0.0:5000
    storage:
      filesystem: {rootdirectory: /var/lib/registry}
    auth:
      token:
        realm: https://tokens.example.com/token
        service: registry.example.com
        issuer: tokens.example.com
        rootcertbundle: /etc/keywheel/certs.pem
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: registry
  namespace: shop
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 20Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: registry
  namespace: shop
spec:
  # A new pod on another node could not attach the volume while the old one runs.
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: registry}
  template:
    metadata:
      labels:
        app: registry
        # The registry reads rootcertbundle once, so Keywheel must roll this Deployment.
        keywheel.dev/reload: restart
    spec:
      containers:
        - name: registry
          image: registry:3
          command: [registry, serve, /etc/registry/config.yml]
          env: [{name: OTEL_TRACES_EXPORTER, value: none}]
          ports: [{name: http, containerPort: 5000}]
          readinessProbe: {tcpSocket: {port: http}}
          volumeMounts:
            - {name: config, mountPath: /etc/registry, readOnly: true}
            - {name: keys, mountPath: /etc/keywheel, readOnly: true}
            - {name: images, mountPath: /var/lib/registry}
      volumes:
        - {name: config, configMap: {name: registry}}
        - {name: keys, configMap: {name: auth.registry.jwks}}
        - {name: images, persistentVolumeClaim: {claimName: registry}}
---
apiVersion: v1
kind: Service
metadata:
  name: registry
  namespace: shop
spec:
  selector: {app: registry}
  ports: [{name: http, port: 80, targetPort: http}]
