# Hasura GraphQL Engine 2, checking the tokens of TokenIssuer auth/payments against the keys that Keywheel serves.
# It needs a Secret hasura in shop, with the entries database-url and admin-secret.
apiVersion: v1
kind: Namespace
metadata:
  name: shop
  labels:
    trust.keywheel.dev/auth: "true"
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: hasura
  namespace: shop
spec:
  selector:
    matchLabels: {app: hasura}
  template:
    metadata:
      labels: {app: hasura}
    spec:
      containers:
        - name: hasura
          image: hasura/graphql-engine:v2.48.16
          env:
            - name: HASURA_GRAPHQL_JWT_SECRET
              value: |
                {
                  "jwk_url": "https://keywheel.keywheel-system.svc/auth/payments/jwks.json",
                  "issuer": "https://keywheel.keywheel-system.svc/auth/payments",
                  "audience": "wallet",
                  "claims_map": {
                    "x-hasura-allowed-roles": {"path": "$.groups"},
                    "x-hasura-default-role": {"path": "$.groups[0]"},
                    "x-hasura-user-id": {"path": "$.client_id"}
                  }
                }
            - {name: SYSTEM_CERTIFICATE_PATH, value: /etc/keywheel/ca.crt}
            - name: HASURA_GRAPHQL_ADMIN_SECRET
              valueFrom: {secretKeyRef: {name: hasura, key: admin-secret}}
            - name: HASURA_GRAPHQL_DATABASE_URL
              valueFrom: {secretKeyRef: {name: hasura, key: database-url}}
            - {name: HASURA_GRAPHQL_ENABLE_TELEMETRY, value: "false"}
          ports: [{name: http, containerPort: 8080}]
          readinessProbe: {httpGet: {path: /healthz, port: http}}
          volumeMounts: [{name: ca, mountPath: /etc/keywheel, readOnly: true}]
      volumes:
        - name: ca
          configMap:
            name: auth.payments.jwks
            items: [{key: ca.crt, path: ca.crt}]
---
apiVersion: v1
kind: Service
metadata:
  name: hasura
  namespace: shop
spec:
  selector: {app: hasura}
  ports: [{name: http, port: 80, targetPort: http}]
