{{/*
The persistence values as YAML, checked, with two maps from a volume's name to a host folder: "oldPins" has the pins
that an earlier revision may have left, and "allPins" has the present ones too.
*/}}
{{- define "cgwatch.persistence" -}}
{{- /* With --reuse-values, Helm gives no defaults for what the installed chart lacked. */ -}}
{{- $tolerations := list (dict "key" "node-role.kubernetes.io/control-plane" "operator" "Exists") (dict "key" "CriticalAddonsOnly" "operator" "Exists") -}}
{{- $uninstall := dict "nodeSelector" (dict "kubernetes.io/os" "linux") "tolerations" $tolerations "seconds" 240 -}}
{{- $defaults := dict "bpffs" "/sys/fs/bpf" "hostPath" "/var/lib/cgwatch" "secret" dict "uninstall" $uninstall -}}
{{- $values := mergeOverwrite $defaults (deepCopy (.Values.persistence | default dict)) -}}

{{- if and (kindIs "string" $values.size) (not (regexMatch "(?i)^\\s*([0-9]+(\\.[0-9]+)? ?([KMG]i)?B?)?\\s*$" $values.size)) -}}
{{- fail (printf "persistence.size is %q: expected a size in KiB, MiB or GiB, such as 2GiB" $values.size) -}}
{{- end -}}
{{- range $key := list "age" "pinTimeout" -}}
{{- if not (regexMatch "^\\s*([0-9]+(\\.[0-9]+)?\\s*[A-Za-z]+[\\s,]*)*$" (get $values $key)) -}}
{{- fail (printf "persistence.%s is %q: expected a duration such as 12h or 7d" $key (get $values $key)) -}}
{{- end -}}
{{- end -}}

{{- $secret := $values.secret -}}
{{- range $part := list "signingKey" "recipients" "identity" -}}
{{- $key := get $secret $part -}}
{{- if or (not (regexMatch "^[-._a-zA-Z0-9]*$" $key)) (regexMatch "^(age1|AGE-SECRET-KEY-)\\S{40}" $key) -}}
{{- fail (printf "persistence.secret.%s is the name of an entry in the Secret, not the key itself" $part) -}}
{{- end -}}
{{- end -}}
{{- if ne (empty $secret.name) (empty (or $secret.signingKey $secret.recipients $secret.identity)) -}}
{{- fail "persistence.secret needs both its name and at least one of signingKey, recipients and identity" -}}
{{- end -}}

{{- /* bpffs refuses names with a dot. */ -}}
{{- $own := printf "%s/cgwatch-%s_%s" (clean $values.bpffs) .Release.Namespace (replace "." "_" .Release.Name) -}}
{{- $old := ternary (list $own) list (eq $values.removePins true) -}}
{{- with lookup "apps/v1" "DaemonSet" .Release.Namespace (include "cgwatch.name" .) -}}
{{- $nodes := int (dig "desiredNumberScheduled" 0 .status) -}}
{{- $isSeen := eq (int (dig "observedGeneration" 0 .status)) (int .metadata.generation) -}}
{{- $isRolledOut := and $isSeen (eq (int (dig "updatedNumberScheduled" 0 .status)) $nodes) (eq (int (dig "numberReady" 0 .status)) $nodes) -}}
{{- range .spec.template.spec.volumes -}}
{{- if or (eq .name "pins") (and (hasPrefix "old-pins-" .name) (not $isRolledOut)) -}}
{{- $old = append $old .hostPath.path -}}
{{- end -}}
{{- end -}}
{{- end -}}

{{- $oldPins := dict -}}
{{- range $index, $folder := without (uniq $old) (ternary $own "" (eq $values.enabled true)) -}}
{{- $_ := set $oldPins (printf "old-pins-%d" $index) $folder -}}
{{- end -}}
{{- $allPins := deepCopy $oldPins -}}
{{- if $values.enabled }}{{ $_ := set $allPins "pins" $own }}{{ end -}}

{{- $surge := dig "rollingUpdate" "maxSurge" 0 (.Values.updateStrategy | default dict) | default 0 | toString -}}
{{- if and $allPins (not (has $surge (list "0" "0%"))) -}}
{{- fail "updateStrategy.rollingUpdate.maxSurge must be 0 while there are pins: only one agent at a time can use them" -}}
{{- end -}}
{{- toYaml (merge (dict "oldPins" $oldPins "allPins" $allPins) $values) -}}
{{- end }}

{{/* Takes a map from a volume's name to a host folder. */}}
{{- define "cgwatch.pinVolumes" -}}
{{- range $name, $folder := . }}
- name: {{ $name }}
  hostPath:
    path: {{ quote $folder }}
    type: DirectoryOrCreate
{{- end }}
{{- end }}

{{/* Takes the root context and a volume's name. */}}
{{- define "cgwatch.cleanupContainer" -}}
{{- $root := index . 0 -}}
- name: {{ index . 1 }}
  {{- include "cgwatch.image" $root | nindent 2 }}
  # The agent may still be stopping.
  args: [cleanup, --pin-dir=/pins, --wait=10m]
  terminationMessagePolicy: FallbackToLogsOnError
  resources:
    {{- toYaml $root.Values.resources | nindent 4 }}
  {{- include "cgwatch.securityContext" $root | nindent 2 }}
  volumeMounts:
    - name: {{ index . 1 }}
      mountPath: /pins
{{- end }}
