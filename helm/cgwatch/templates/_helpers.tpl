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
