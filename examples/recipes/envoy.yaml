# Envoy in front of a service, checking the tokens of TokenIssuer auth/payments against a mounted key set.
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
  name: wallet-envoy
  namespace: shop
data:
  envoy.yaml: |
    static_resources:
      listeners:
        - address:
            socket_address: {address: 0.0.0.0, port_value: 8000}
          filter_chains:
            - filters:
                - name: envoy.filters.network.http_connection_manager
                  typed_config:
                    "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                    stat_prefix: wallet
                    route_config:
                      virtual_hosts:
                        - name: wallet
                          domains: ["*"]
                          routes: [{match: {prefix: /}, route: {cluster: wallet}}]
                    http_filters:
                      - name: envoy.filters.http.jwt_authn
                        typed_config:
                          "@type": type.googleapis.com/envoy.extensions.filters.http.jwt_authn.v3.JwtAuthentication
                          providers:
                            keywheel:
                              issuer: https://keywheel.keywheel-system.svc/auth/payments
                              audiences: [wallet]
                              local_jwks: {filename: /etc/keywheel/jwks.json}
                              require_expiration: true
                              forward: true
                          rules: [{match: {prefix: /}, requires: {provider_name: keywheel}}]
                      - name: envoy.filters.http.router
                        typed_config:
                          "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
      clusters:
        - name: wallet
          load_assignment:
            cluster_name: wallet
            endpoints:
              - lb_endpoints:
                  - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 8080}}}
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
        # Envoy reads local_jwks once, so Keywheel must roll this Deployment.
        keywheel.dev/reload: restart
    spec:
      containers:
        - name: envoy
          image: envoyproxy/envoy:v1.40.0
          command: [envoy, --config-path, /etc/envoy/envoy.yaml, --disable-hot-restart]
          # `command` replaces the image's entry point, which would have given up root.
          securityContext: {runAsUser: 65532}
          ports: [{name: http, containerPort: 8000}]
          readinessProbe: {tcpSocket: {port: http}}
          volumeMounts:
            - {name: config, mountPath: /etc/envoy, readOnly: true}
            - {name: keys, mountPath: /etc/keywheel, readOnly: true}
        # It must listen on 127.0.0.1:8080 only, or callers can go round Envoy.
        - name: wallet
          image: registry.example.com/wallet
      volumes:
        - {name: config, configMap: {name: wallet-envoy}}
        - {name: keys, configMap: {name: auth.payments.jwks}}
---
apiVersion: v1
kind: Service
metadata:
  name: wallet
  namespace: shop
spec:
  selector: {app: wallet}
  ports: [{name: http, port: 80, targetPort: http}]
