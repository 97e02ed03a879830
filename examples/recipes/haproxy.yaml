# HAProxy in front of a service, checking the tokens of TokenIssuer auth/payments against one PEM file.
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
  name: wallet-haproxy
  namespace: shop
data:
  haproxy.cfg: |
    global
      maxconn 1000

    defaults
      mode http
      timeout connect 5s
      timeout client 1m
      timeout server 1m

    frontend checked
      bind 0.0.0.0:8000
      http-request set-var(txn.token) http_auth_bearer
      http-request set-var(txn.now) date
      acl signed var(txn.token),jwt_verify(RS256,/etc/keywheel/jwt.pub) -m int eq 1
      acl issuer var(txn.token),jwt_payload_query('$.iss') -m str https://keywheel.keywheel-system.svc/auth/payments
      acl audience var(txn.token),jwt_payload_query('$.aud') -m str wallet
      acl audience var(txn.token),jwt_payload_query('$.aud[0]') -m str wallet
      acl unexpired var(txn.token),jwt_payload_query('$.exp','int'),sub(txn.now) -m int gt 0
      http-request deny deny_status 401 unless signed issuer audience unexpired
      default_backend wallet

    backend wallet
      server wallet 127.0.0.1:8080
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: wallet
  namespace: shop
spec:
  selector:
    matchLabels: {app: wallet}
  template:
    metadata:
      labels:
        app: wallet
        # HAProxy reads the key once, so Keywheel must roll this Deployment.
        keywheel.dev/reload: restart
    spec:
      containers:
        - name: haproxy
          image: haproxy:2.6
          command: [haproxy, -W, -db, -f, /etc/haproxy/haproxy.cfg]
          ports: [{name: http, containerPort: 8000}]
          readinessProbe: {tcpSocket: {port: http}}
          volumeMounts:
            - {name: config, mountPath: /etc/haproxy, readOnly: true}
            - {name: keys, mountPath: /etc/keywheel, readOnly: true}
        # It must listen on 127.0.0.1:8080 only, or callers can go round HAProxy.
        - name: wallet
          image: registry.example.com/wallet
      volumes:
        - {name: config, configMap: {name: wallet-haproxy}}
        - name: keys
          configMap:
            name: auth.payments.jwks
            # This also tells Keywheel that the pod has one key, and must be rolled after a rotation.
            items: [{key: public.pem, path: jwt.pub}]
---
apiVersion: v1
kind: Service
metadata:
  name: wallet
  namespace: shop
spec:
  selector: {app: wallet}
  ports: [{name: http, port: 80, targetPort: http}]
