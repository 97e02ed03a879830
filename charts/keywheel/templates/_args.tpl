{{/* The command lines of the two daemons, as YAML lists. */}}

{{- define "keywheel.args.common" -}}
{{- include "keywheel.checkUrls" . -}}
- --namespace={{ .Release.Namespace }}
- --metrics-listen=:9090
- --log-format={{ .Values.log.format }}
- {{ printf "--public-url=%s" (include "keywheel.publicUrl" .) | quote }}
- --tls-secret={{ include "keywheel.tlsSecret" . }}
{{- if .Values.backends }}
- --backends=/etc/keywheel/backends/backends.yaml
{{- end }}
{{- with .Values.keyNamespaces }}
- --key-namespaces={{ join "," . }}
{{- end }}
{{- range $namespace, $prefixes := .Values.issuerPrefixes }}
{{- range $prefixes }}
- {{ printf "--issuer-prefix=%s=%s" $namespace . | quote }}
{{- end }}
{{- end }}
{{- end }}

{{- define "keywheel.args.controller" -}}
{{- if .Values.tls.secretName -}}
- --own-tls=false
{{- else }}
{{- $host := include "keywheel.serviceHost" . -}}
- --tls-name={{ $host }}
- --tls-name={{ $host }}.cluster.local
- --tls-name={{ trimSuffix ".svc" $host }}
{{- range .Values.tls.extraNames }}
- {{ printf "--tls-name=%s" . | quote }}
{{- end }}
{{- end }}
{{- range $namespace, $prefixes := .Values.outboundPrefixes }}
{{- range $prefixes }}
- {{ printf "--outbound-prefix=%s=%s" $namespace . | quote }}
{{- end }}
{{- end }}
{{- end }}

{{- define "keywheel.args.server" -}}
- --http-listen=:8080
- --https-listen=:8443
- --max-staleness={{ .Values.server.maxStaleness }}
- --drain={{ int .Values.server.drainSeconds }}s
{{- with .Values.server.idleTimeoutSeconds }}
- --idle-timeout={{ int . }}s
{{- end }}
{{- if .Values.server.allowHttpTokens }}
- --allow-http-tokens
{{- end }}
{{- end }}
