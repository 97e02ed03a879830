# Istio's sidecars, checking the tokens of TokenIssuer auth/payments for the pods labelled app: wallet.
# istiod fetches the keys, so it must trust Keywheel's CA: see docs/recipes.md.
apiVersion: v1
kind: Namespace
metadata:
  name: shop
  labels:
    istio-injection: enabled
---
apiVersion: security.istio.io/v1
kind: RequestAuthentication
metadata:
  name: wallet
  namespace: shop
spec:
  selector:
    matchLabels: {app: wallet}
  jwtRules:
    - issuer: https://keywheel.keywheel-system.svc/auth/payments
      jwksUri: https://keywheel.keywheel-system.svc/auth/payments/jwks.json
      audiences: [wallet]
      forwardOriginalToken: true
---
# Without this, a request that has no token is let in.
apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata:
  name: wallet
  namespace: shop
spec:
  selector:
    matchLabels: {app: wallet}
  action: ALLOW
  rules:
    - from:
        - source:
            requestPrincipals: ["https://keywheel.keywheel-system.svc/auth/payments/*"]
