# Envoy Gateway, checking the tokens of TokenIssuer auth/payments on the route to the Service wallet.
apiVersion: v1
kind: Namespace
metadata:
  name: shop
  labels:
    trust.keywheel.dev/auth: "true"
---
apiVersion: gateway.networking.k8s.io/v1
kind: GatewayClass
metadata:
  name: envoy-gateway
spec:
  controllerName: gateway.envoyproxy.io/gatewayclass-controller
---
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata:
  name: shop
  namespace: shop
spec:
  gatewayClassName: envoy-gateway
  listeners: [{name: http, protocol: HTTP, port: 80}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  name: wallet
  namespace: shop
spec:
  parentRefs: [{name: shop}]
  rules:
    - backendRefs: [{name: wallet, port: 80}]
---
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: SecurityPolicy
metadata:
  name: wallet
  namespace: shop
spec:
  targetRefs: [{group: gateway.networking.k8s.io, kind: HTTPRoute, name: wallet}]
  jwt:
    providers:
      - name: keywheel
        issuer: https://keywheel.keywheel-system.svc/auth/payments
        audiences: [wallet]
        localJWKS:
          type: ValueRef
          valueRef: {group: "", kind: ConfigMap, name: auth.payments.jwks}
---
apiVersion: v1
kind: Service
metadata:
  name: wallet
  namespace: shop
spec:
  selector: {app: wallet}
  ports: [{name: http, port: 80, targetPort: 8080}]
