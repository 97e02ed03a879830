{{- if .Values.httpRoute.enabled }}
{{- if not .Values.httpRoute.parentRefs }}
{{- fail "httpRoute.parentRefs is empty, so the route would get no traffic. Name a Gateway, such as [{name: public, namespace: gateways}]." }}
{{- end }}
{{- include "keywheel.checkRoutes" . }}
{{- $name := include "keywheel.fullname" . }}
{{- $routes := include "keywheel.routes" (list . .Values.httpRoute.hostnames) | fromJson }}
{{- /* A route's paths hold for all its hosts, so each host has its own. */}}
{{- range $host, $paths := $routes }}
{{- if gt (len $paths) 128 }}
{{- fail (printf "The issuers on %s need %d paths, and an HTTPRoute has room for 128. Give Keywheel the whole host: add %s to routes.wholeHosts. Or put the issuers under one prefix with a path." $host (len $paths) $host) }}
{{- end }}
{{- $routeName := printf "%s-%s" $name (replace "*" "wildcard" $host) }}
{{- range dig "spec" "rules" list (lookup "gateway.networking.k8s.io/v1" "HTTPRoute" $.Release.Namespace $routeName) }}
{{- range .matches }}
{{- if eq (dig "path" "value" "" .) "/" }}
{{- include "keywheel.checkNoIssuerIsCutOff" (list $ $host $paths) }}
{{- end }}
{{- end }}
{{- end }}
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  name: {{ quote $routeName }}
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- include "keywheel.labels" (list $ "server") | nindent 4 }}
  {{- with $.Values.httpRoute.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  parentRefs: {{- toYaml $.Values.httpRoute.parentRefs | nindent 4 }}
  hostnames: [{{ quote $host }}]
  {{- /* Defaults are spelled out, since Argo CD shows those inside a list as drift. */}}
  rules:
    {{- /* Before version 1.2, the Gateway API allows a rule eight matches. */}}
    {{- range chunk 8 $paths }}
    - matches:
        {{- range . }}
        - path: {type: {{ .exact | ternary "Exact" "PathPrefix" }}, value: {{ quote .path }}}
        {{- end }}
      backendRefs:
        - {group: "", kind: Service, name: {{ quote $name }}, port: 80, weight: 1}
    {{- end }}
{{- end }}
{{- end }}
