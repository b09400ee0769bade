{{/*
What the exporters add to the agent's container, as YAML: "args", "env", "mounts" and "volumes". With OTLP, "receiver" has
the endpoint's host and port.
*/}}
{{- define "cgwatch.export" -}}
{{- /* With --reuse-values, Helm gives no defaults for what the installed chart lacked. */ -}}
{{- $otlpDefaults := dict "endpoint" "" "protocol" "http/protobuf" "compression" "none" "headersSecret" (dict "key" "headers") "tlsSecret" (dict "ca" "ca.crt") -}}
{{- $values := mergeOverwrite (dict "otlp" $otlpDefaults "file" (dict "path" "")) (deepCopy (.Values.export | default dict)) -}}
{{- $args := list -}}
{{- $env := list -}}
{{- $mounts := list -}}
{{- $volumes := list -}}
{{- $receiver := dict -}}

{{- $otlp := $values.otlp -}}
{{- with trim $otlp.endpoint -}}
{{- $form := "^(https?)://(\\[[^\\]]+\\]|[^/:@?\\s]+)(?::([0-9]+))?(/[^?\\s]*)?$" -}}
{{- if not (regexMatch $form .) -}}
{{- fail "export.otlp.endpoint: expected a URL such as http://collector:4318, with any secret in export.otlp.headersSecret" -}}
{{- end -}}
{{- $port := regexReplaceAll $form . "${3}" | default (ternary "443" "80" (hasPrefix "https" .)) -}}
{{- $receiver = dict "host" (regexReplaceAll $form . "${2}" | trimAll "[]") "port" (atoi $port) -}}
{{- $args = concat $args (list (print "--otlp-endpoint=" .) (print "--otlp-protocol=" $otlp.protocol) (print "--otlp-compression=" $otlp.compression)) -}}
{{- if contains "$(NODE_IP)" . -}}
{{- $env = append $env (dict "name" "NODE_IP" "valueFrom" (dict "fieldRef" (dict "fieldPath" "status.hostIP"))) -}}
{{- end -}}
{{- range $name, $value := $otlp.attributes -}}
{{- $args = append $args (printf "--otlp-attribute=%s=%s" $name (urlquery $value | replace "+" "%20")) -}}
{{- end -}}
{{- range $side := list "include" "exclude" -}}
{{- range get $otlp $side | default list }}{{ $args = append $args (printf "--otlp-%s=%s" $side .) }}{{ end -}}
{{- end -}}

{{- $tls := $otlp.tlsSecret -}}
{{- if or (ne (empty $tls.cert) (empty $tls.key)) (and $tls.cert (not $tls.name)) -}}
{{- fail "export.otlp.tlsSecret: a client certificate needs name, cert and key" -}}
{{- end -}}
{{- if and $tls.name (hasPrefix "http:" .) }}{{ fail "export.otlp.tlsSecret needs an endpoint with https://" }}{{ end -}}
{{- $sources := list -}}
{{- $headers := $otlp.headersSecret -}}
{{- range list (list $headers.name (dict "headers-file" $headers.key)) (list $tls.name (pick $tls "ca" "cert" "key")) -}}
{{- $secret := first . -}}
{{- $items := list -}}
{{- range $flag, $key := last . -}}
{{- if and $secret $key -}}
{{- if not (regexMatch "^[-._a-zA-Z0-9]+$" $key) -}}
{{- fail "export.otlp.headersSecret and tlsSecret take the names of a Secret's entries, not their content" -}}
{{- end -}}
{{- $items = append $items (dict "key" $key "path" $flag) -}}
{{- $args = append $args (printf "--otlp-%s=/otlp/%s" $flag $flag) -}}
{{- end -}}
{{- end -}}
{{- with $items }}{{ $sources = append $sources (dict "secret" (dict "name" $secret "items" .)) }}{{ end -}}
{{- end -}}
{{- with $sources -}}
{{- $volumes = append $volumes (dict "name" "otlp" "projected" (dict "defaultMode" 256 "sources" .)) -}}
{{- $mounts = append $mounts (dict "name" "otlp" "mountPath" "/otlp" "readOnly" true) -}}
{{- end -}}
{{- else -}}
{{- if or $otlp.headersSecret.name $otlp.tlsSecret.name }}{{ fail "export.otlp has a Secret, but no endpoint" }}{{ end -}}
{{- end -}}

{{- $file := $values.file -}}
{{- with trim $file.path -}}
{{- if eq . "-" -}}
{{- $args = append $args "--export-file=-" -}}
{{- else -}}
{{- $folder := dir (clean .) -}}
{{- if or (not (isAbs .)) (hasSuffix "/" .) (eq (dir $folder) "/") (has $folder (list "/var/log" "/var/lib" "/var/run")) -}}
{{- fail (printf "export.file.path is %q: expected - or a file in a folder of its own, such as /var/log/cgwatch/events.json" .) -}}
{{- end -}}
{{- $args = append $args (print "--export-file=/export/" (base .)) -}}
{{- $volumes = append $volumes (dict "name" "export" "hostPath" (dict "path" $folder "type" "DirectoryOrCreate")) -}}
{{- $mounts = append $mounts (dict "name" "export" "mountPath" "/export") -}}
{{- end -}}
{{- /* YAML reads an unquoted 0640 as octal. */ -}}
{{- if and (not (kindIs "string" $file.mode)) (has (int $file.mode) (list 384 416 420)) -}}
{{- $_ := set $file "mode" (printf "%#o" (int $file.mode)) -}}
{{- end -}}
{{- range $key := list "size" "keep" "compression" "mode" -}}
{{- with get $file $key -}}
{{- $args = append $args (printf "--export-file-%s=%v" $key (kindIs "string" . | ternary . (int64 .))) -}}
{{- end -}}
{{- end -}}
{{- range $side := list "include" "exclude" -}}
{{- range get $file $side | default list }}{{ $args = append $args (printf "--export-file-%s=%s" $side .) }}{{ end -}}
{{- end -}}
{{- end -}}
{{- toYaml (dict "args" $args "env" $env "mounts" $mounts "volumes" $volumes "receiver" $receiver) -}}
{{- end }}

{{/* The egress rules that reach a receiver and nothing else. Takes the networkPolicy values and the receiver. */}}
{{- define "cgwatch.egress" -}}
{{- $policy := first . -}}
{{- $host := (last .).host -}}
{{- $isAddress := regexMatch "^[0-9.]+$|:" $host -}}
{{- $peers := $policy.otlpTo -}}
{{- if and $isAddress (not $peers) -}}
{{- $peers = list (dict "ipBlock" (dict "cidr" (printf "%s/%s" $host (ternary "128" "32" (contains ":" $host))))) -}}
{{- end -}}
{{- if not $peers }}{{ fail "networkPolicy.otlpTo must name the receiver's pods or addresses, or no event gets out" }}{{ end -}}
{{- $port := $policy.otlpPort | default (last .).port -}}
{{- if regexMatch "^[0-9]+$" (toString $port) }}{{ $port = int $port }}{{ end -}}
{{- $rules := list (dict "to" $peers "ports" (list (dict "protocol" "TCP" "port" $port))) -}}
{{- $kubeDns := dict "namespaceSelector" (dict "matchLabels" (dict "kubernetes.io/metadata.name" "kube-system")) "podSelector" (dict "matchLabels" (dict "k8s-app" "kube-dns")) -}}
{{- $resolvers := ternary $policy.dnsTo (list $kubeDns) (hasKey $policy "dnsTo") -}}
{{- if and $resolvers (not $isAddress) (ne $host "$(NODE_IP)") -}}
{{- $rules = append $rules (dict "to" $resolvers "ports" (list (dict "protocol" "UDP" "port" 53) (dict "protocol" "TCP" "port" 53))) -}}
{{- end -}}
{{- toYaml $rules -}}
{{- end }}
