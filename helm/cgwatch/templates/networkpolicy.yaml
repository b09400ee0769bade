{{- if .Values.networkPolicy.enabled -}}
{{- $rules := list -}}
{{- with .Values.networkPolicy.metricsFrom -}}
{{- $rules = append $rules (dict "from" . "ports" (list (dict "port" "metrics"))) -}}
{{- end -}}
{{- if and .Values.grpc.enabled .Values.networkPolicy.grpcFrom -}}
{{- $rules = append $rules (dict "from" .Values.networkPolicy.grpcFrom "ports" (list (dict "port" "grpc"))) -}}
{{- end -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
{{ include "cgwatch.metadata" (list . dict) }}
spec:
  podSelector:
    matchLabels:
      {{- include "cgwatch.selector" . | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    {{- toYaml $rules | nindent 4 }}
  {{- with (include "cgwatch.export" . | fromYaml).receiver }}
  egress:
    {{- include "cgwatch.egress" (list $.Values.networkPolicy .) | nindent 4 }}
  {{- end }}
{{- end }}
