{{- if and .Values.prometheusRule.enabled (not (include "cgwatch.lacksKind" (list . "PrometheusRule"))) -}}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
{{ include "cgwatch.metadata" (list . .Values.prometheusRule.labels) }}
spec:
  {{- .Files.Get "files/alerts.yaml" | nindent 2 }}
{{- end }}
