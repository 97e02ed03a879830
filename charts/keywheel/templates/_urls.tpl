{{- define "keywheel.serviceHost" -}}
{{ include "keywheel.fullname" . }}.{{ .Release.Namespace }}.svc
{{- end }}

{{/* Never taken from the Ingress or the HTTPRoute: it is part of every default `iss`. */}}
{{- define "keywheel.publicUrl" -}}
{{ .Values.publicUrl | default (printf "https://%s" (include "keywheel.serviceHost" .)) | trimSuffix "/" }}
{{- end }}

{{/* The public URL and every issuer prefix, as a JSON list. */}}
{{- define "keywheel.urls" -}}
{{- $urls := list (include "keywheel.publicUrl" .) }}
{{- range .Values.issuerPrefixes }}
{{- $urls = concat $urls . }}
{{- end }}
{{- toJson $urls }}
{{- end }}

{{/* What requests for a URL are routed by: neither its scheme nor its port. */}}
{{- define "keywheel.location" -}}
{{ (urlParse .).hostname }}{{ (urlParse .).path | trimSuffix "/" }}/
{{- end }}

{{/* The daemons refuse these too, but only once the release has been changed. */}}
{{- define "keywheel.checkUrls" -}}
{{- $urls := include "keywheel.urls" . | fromJsonArray }}
{{- range $i, $outer := $urls }}
{{- if regexMatch "^(https://[^/]+:443|http://[^/]+:80)(/|$)" $outer }}
{{- fail (printf "%s names its scheme's default port, which clients drop from an issuer's URL. Leave the port out." $outer) }}
{{- end }}
{{- range $j, $inner := $urls }}
{{- if and (ne $i $j) (hasPrefix (include "keywheel.location" $outer) (include "keywheel.location" $inner)) }}
{{- fail (printf "issuerPrefixes: %s overlaps %s, so one namespace could answer for another's issuer. Give each prefix, and publicUrl, a host or path of its own." $inner $outer) }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}
