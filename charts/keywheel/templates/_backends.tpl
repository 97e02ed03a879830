{{/* The file for --backends. An audience is the chart's to arrange, so the daemons get that token's path. */}}
{{- define "keywheel.backendsFile" -}}
{{- $backends := deepCopy .Values.backends }}
{{- range $name, $backend := $backends }}
{{- with $backend.vault.login }}
{{- if .audience }}
{{- $_ := set . "jwtFile" (print "/etc/keywheel/backends/tokens/" $name) }}
{{- end }}
{{- $_ := unset . "audience" }}
{{- end }}
{{- end }}
{{- toYaml $backends }}
{{- end }}

{{/* Takes (list $ COMPONENT), and gives a pod's {volumes, volumeMounts} as YAML. */}}
{{- define "keywheel.volumes" -}}
{{- $ := first . }}
{{- $own := get $.Values (last .) }}
{{- $volumes := $own.extraVolumes | default list }}
{{- $mounts := $own.extraVolumeMounts | default list }}
{{- with $.Values.backends }}
{{- $sources := list (dict "configMap" (dict "name" (print (include "keywheel.fullname" $) "-backends"))) }}
{{- range $name, $backend := . }}
{{- with ($backend.vault.login).audience }}
{{- $token := dict "audience" . "expirationSeconds" 600 "path" (print "tokens/" $name) }}
{{- $sources = append $sources (dict "serviceAccountToken" $token) }}
{{- end }}
{{- end }}
{{- $volumes = append $volumes (dict "name" "keywheel-backends" "projected" (dict "sources" $sources)) }}
{{- $mounts = append $mounts (dict "name" "keywheel-backends" "mountPath" "/etc/keywheel/backends" "readOnly" true) }}
{{- end }}
{{- dict "volumes" $volumes "volumeMounts" $mounts | toYaml }}
{{- end }}
