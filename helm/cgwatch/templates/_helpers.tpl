{{- define "cgwatch.name" -}}
{{ (contains "cgwatch" .Release.Name | ternary .Release.Name (printf "%s-cgwatch" .Release.Name)) | trunc 63 | trimSuffix "-" }}
{{- end }}

{{- define "cgwatch.selector" -}}
app.kubernetes.io/name: cgwatch
app.kubernetes.io/instance: {{ .Release.Name }}
{{- end }}

{{/* Takes the root context and any further labels. */}}
{{- define "cgwatch.metadata" -}}
{{- $root := index . 0 -}}
metadata:
  name: {{ include "cgwatch.name" $root }}
  namespace: {{ $root.Release.Namespace }}
  labels:
    {{- include "cgwatch.selector" $root | nindent 4 }}
    app.kubernetes.io/version: {{ $root.Chart.AppVersion | quote }}
    {{- with index . 1 }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
{{- end }}

{{/*
Takes the root context and a kind of the Prometheus Operator's, and is empty unless the cluster is known to lack it.
With no cluster, as in "helm template", Helm lists no kinds at all.
*/}}
{{- define "cgwatch.lacksKind" -}}
{{- $known := (index . 0).Capabilities.APIVersions -}}
{{- if and ($known.Has "apps/v1/DaemonSet") (not ($known.Has (printf "monitoring.coreos.com/v1/%s" (index . 1)))) }}true{{ end }}
{{- end }}

{{/* Values that are reused from an older release have no "ui". */}}
{{- define "cgwatch.hasPage" -}}
{{- if dig "enabled" true (.Values.ui | default dict) }}true{{ end -}}
{{- end }}
