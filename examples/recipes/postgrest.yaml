# PostgREST, checking the tokens of TokenIssuer auth/payments against a mounted key set.
# It needs a Secret postgrest in shop, whose entry db-uri is the database's connection string.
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
  name: postgrest
  namespace: shop
spec:
  selector:
    matchLabels: {app: postgrest}
  template:
    metadata:
      labels:
        app: postgrest
        # PostgREST does not watch the file, so Keywheel must roll this Deployment.
        keywheel.dev/reload: restart
    spec:
      containers:
        - name: postgrest
          image: postgrest/postgrest:v16.2
          env:
            - {name: PGRST_JWT_SECRET, value: "@/etc/keywheel/jwks.json"}
            - {name: PGRST_JWT_AUD, value: wallet}
            - {name: PGRST_JWT_ROLE_CLAIM_KEY, value: "$.groups[0]"}
            - {name: PGRST_DB_SCHEMAS, value: api}
            - {name: PGRST_ADMIN_SERVER_PORT, value: "3001"}
            - name: PGRST_DB_URI
              valueFrom: {secretKeyRef: {name: postgrest, key: db-uri}}
          ports: [{name: http, containerPort: 3000}]
          readinessProbe: {httpGet: {path: /ready, port: 3001}}
          volumeMounts: [{name: keys, mountPath: /etc/keywheel, readOnly: true}]
      volumes:
        - {name: keys, configMap: {name: auth.payments.jwks}}
---
apiVersion: v1
kind: Service
metadata:
  name: postgrest
  namespace: shop
spec:
  selector: {app: postgrest}
  ports: [{name: http, port: 80, targetPort: http}]
