{{- range $component := list "controller" "server" }}
{{- $own := get $.Values $component }}
{{- $name := printf "%s-%s" (include "keywheel.fullname" $) $component }}
{{- $selector := include "keywheel.selector" (list $ $component) | fromYaml }}
{{- $labels := include "keywheel.labels" (list $ $component) }}
{{- $image := printf "%s:%s" $.Values.image.repository ($.Values.image.tag | default $.Chart.AppVersion) }}
{{- $files := include "keywheel.volumes" (list $ $component) | fromYaml }}
{{- $annotations := deepCopy ($.Values.podAnnotations | default dict) }}
{{- if $.Values.backends }}
{{- /* The daemons read the file only when they start. */}}
{{- $_ := set $annotations "checksum/backends" (include "keywheel.backendsFile" $ | sha256sum) }}
{{- end }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- $labels | nindent 4 }}
spec:
  replicas: {{ int $own.replicas }}
  selector:
    matchLabels: {{- toYaml $selector | nindent 6 }}
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    metadata:
      labels: {{- merge (fromYaml $labels) ($.Values.podLabels | default dict) | toYaml | nindent 8 }}
      {{- with $annotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ $name }}
      enableServiceLinks: false
      terminationGracePeriodSeconds: {{ add 30 ($own.drainSeconds | default 0) }}
      {{- range $field := list "imagePullSecrets" "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
      {{- with get $.Values $field }}
      {{- dict $field . | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
      {{- with $.Values.topologySpreadConstraints }}
      topologySpreadConstraints:
        {{- range . }}
        {{- $selecting := dict "labelSelector" (.labelSelector | default (dict "matchLabels" $selector)) }}
        - {{- merge $selecting . | toYaml | nindent 10 }}
        {{- end }}
      {{- end }}
      {{- with $.Values.podSecurityContext }}
      securityContext: {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- with $files.volumes }}
      volumes: {{- toYaml . | nindent 8 }}
      {{- end }}
      containers:
        - name: {{ $component }}
          image: {{ list $image $.Values.image.digest | compact | join "@" | quote }}
          imagePullPolicy: {{ $.Values.image.pullPolicy }}
          args:
            - {{ $component }}
            {{- include "keywheel.args.common" $ | nindent 12 }}
            {{- include (printf "keywheel.args.%s" $component) $ | nindent 12 }}
            {{- with $own.extraArgs }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          env:
            - {name: RUST_LOG, value: {{ $.Values.log.level }}}
            {{- with $.Values.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          {{- with $files.volumeMounts }}
          volumeMounts: {{- toYaml . | nindent 12 }}
          {{- end }}
          ports:
            - {name: metrics, containerPort: 9090}
            {{- if eq $component "server" }}
            - {name: http, containerPort: 8080}
            - {name: https, containerPort: 8443}
            {{- end }}
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 20
            timeoutSeconds: 10
          {{- with $own.resources }}
          resources: {{- toYaml . | nindent 12 }}
          {{- end }}
          {{- with $.Values.securityContext }}
          securityContext: {{- toYaml . | nindent 12 }}
          {{- end }}
{{- end }}
