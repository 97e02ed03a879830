{{/*
Takes (list $ HOSTS), and gives a JSON object: for each host, Keywheel's paths, as {path, exact}.
The rest of a host may be another application's. HOSTS defaults to the URLs' outside names.
*/}}
{{- define "keywheel.routes" -}}
{{- $ := first . }}
{{- $public := include "keywheel.publicUrl" $ }}
{{- $pathsOf := dict }}
{{- $issuers := ($.Values.routes).issuers | default list }}
{{- range concat (include "keywheel.urls" $ | fromJsonArray) $issuers }}
{{- $host := (urlParse .).hostname }}
{{- $path := (urlParse .).path | trimSuffix "/" }}
{{- $metadata := list (print "/.well-known/oauth-authorization-server" $path) (print "/.well-known/openid-configuration" $path) }}
{{- $paths := get $pathsOf $host | default list }}
{{- if or (has $host (($.Values.routes).wholeHosts | default list)) (and (eq . $public) (empty $path)) }}
{{- $paths = append $paths (dict "path" "/" "exact" false) }}
{{- else if or (empty $path) (has . $issuers) }}
{{- /* Not /authorize, which only answers with an error, and which a login service there needs. */}}
{{- $sign := ternary "/sign" "" (($.Values.routes).sign | default false) }}
{{- range list "/jwks.json" "/token" $sign "/.well-known/oauth-authorization-server" "/.well-known/openid-configuration" | compact }}
{{- $paths = append $paths (dict "path" (print $path .) "exact" true) }}
{{- end }}
{{- range $metadata }}
{{- $paths = append $paths (dict "path" . "exact" true) }}
{{- end }}
{{- else }}
{{- range prepend $metadata $path }}
{{- $paths = append $paths (dict "path" . "exact" false) }}
{{- end }}
{{- end }}
{{- $_ := set $pathsOf $host (uniq $paths) }}
{{- end }}
{{- $service := include "keywheel.serviceHost" $ }}
{{- $outside := list }}
{{- range keys $pathsOf }}
{{- if not (or (eq . $service) (regexMatch "^[0-9.]+$|:" .)) }}
{{- $outside = append $outside . }}
{{- end }}
{{- end }}
{{- /* The server takes any other host for the public URL's. */}}
{{- $publicPaths := get $pathsOf (urlParse $public).hostname }}
{{- $routes := dict }}
{{- range last . | default $outside | default (list $service) }}
{{- $_ := set $routes . (get $pathsOf . | default $publicPaths) }}
{{- end }}
{{- toJson $routes }}
{{- end }}

{{/* A mistake in these would otherwise show only as a 404 from another application. */}}
{{- define "keywheel.checkRoutes" -}}
{{- $wholeHosts := list }}
{{- range rest (include "keywheel.urls" . | fromJsonArray) }}
{{- if empty ((urlParse .).path | trimSuffix "/") }}
{{- $wholeHosts = append $wholeHosts (urlParse .).hostname }}
{{- end }}
{{- end }}
{{- range (.Values.routes).issuers }}
{{- if not (has (urlParse .).hostname $wholeHosts) }}
{{- fail (printf "routes.issuers: %s is not under one of the issuerPrefixes that is a whole host. Any other issuer is routed already, or cannot be served." .) }}
{{- end }}
{{- end }}
{{- range (.Values.routes).wholeHosts }}
{{- if not (has . $wholeHosts) }}
{{- fail (printf "routes.wholeHosts: none of the issuerPrefixes is the whole host %s." .) }}
{{- end }}
{{- end }}
{{- end }}

{{/*
Takes (list $ HOST PATHS), for a host whose stored route has the path /. Fails if PATHS would cut an
issuer off. It runs only in the upgrade that drops that path, so no tenant can block a later one.
*/}}
{{- define "keywheel.checkNoIssuerIsCutOff" -}}
{{- $host := index . 1 }}
{{- $paths := list }}
{{- range last . }}
{{- $paths = append $paths .path }}
{{- end }}
{{- if not (has "/" $paths) }}
{{- range (lookup "keywheel.dev/v1" "TokenIssuer" "" "").items }}
{{- $url := dig "status" "issuer" "" . }}
{{- $jwks := print ((urlParse $url).path | trimSuffix "/") "/jwks.json" }}
{{- $isRouted := has $jwks $paths }}
{{- range $paths }}
{{- $isRouted = or $isRouted (hasPrefix (print . "/") $jwks) }}
{{- end }}
{{- if and (eq (urlParse $url).hostname $host) (not $isRouted) }}
{{- fail (printf "This upgrade stops routing all of %s to Keywheel, which would cut off the issuer %s. Add that URL to routes.issuers; or if nothing else lives on the host, add %s to routes.wholeHosts." $host $url $host) }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}
