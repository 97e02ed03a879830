{{- if .Values.ingress.enabled }}
{{- include "keywheel.checkRoutes" . }}
{{- $routes := include "keywheel.routes" (list . .Values.ingress.hosts) | fromJson }}
{{- $stored := lookup "networking.k8s.io/v1" "Ingress" .Release.Namespace (include "keywheel.fullname" .) }}
{{- range $rule := dig "spec" "rules" list $stored }}
{{- range dig "http" "paths" list $rule }}
{{- if and (eq .path "/") (hasKey $routes ($rule.host | default "")) }}
{{- include "keywheel.checkNoIssuerIsCutOff" (list $ $rule.host (get $routes $rule.host)) }}
{{- end }}
{{- end }}
{{- end }}
{{- /* Istio and the clouds' load balancers read ImplementationSpecific as a pattern, and so not as a prefix. */}}
{{- $class := .Values.ingress.className | default (get (.Values.ingress.annotations | default dict) "kubernetes.io/ingress.class") }}
{{- $isStandard := or .Values.ingress.standardPathTypes (regexMatch "^(alb|azure-application|gce|istio)" $class) }}
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: {{ include "keywheel.fullname" . | quote }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "keywheel.labels" (list . "server") | nindent 4 }}
  {{- with .Values.ingress.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- with .Values.ingress.className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- with .Values.ingress.tls }}
  tls: {{- toYaml . | nindent 4 }}
  {{- end }}
  rules:
    {{- range $host, $paths := $routes }}
    - host: {{ quote $host }}
      http:
        paths:
          {{- range $paths }}
          - path: {{ quote .path }}
            {{- /* ingress-nginx 1.12.0 refuses any other character in a path of the two standard types. */}}
            {{- if or $isStandard (regexMatch "^[A-Za-z0-9_/-]*$" .path) }}
            pathType: {{ .exact | ternary "Exact" "Prefix" }}
            {{- else }}
            pathType: ImplementationSpecific
            {{- end }}
            backend:
              service:
                name: {{ include "keywheel.fullname" $ | quote }}
                port: {name: {{ $.Values.ingress.backendPort }}}
          {{- end }}
    {{- end }}
{{- end }}
