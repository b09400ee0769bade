{{- if .Values.dashboard.enabled -}}
apiVersion: v1
kind: ConfigMap
{{ include "cgwatch.metadata" (list . .Values.dashboard.labels) }}
data:
  cgwatch.json: |
    {{- .Files.Get "files/dashboard.json" | nindent 4 }}
{{- end }}
