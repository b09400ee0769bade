{{- if and .Values.podMonitor.enabled (not (include "cgwatch.lacksKind" (list . "PodMonitor"))) -}}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
{{ include "cgwatch.metadata" (list . .Values.podMonitor.labels) }}
spec:
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      {{- include "cgwatch.selector" . | nindent 6 }}
  podMetricsEndpoints:
    - port: metrics
      interval: {{ .Values.podMonitor.interval }}
      # Keeps each workload's pod and namespace labels from being replaced by the agent's own.
      honorLabels: true
      {{- if not .Values.replaceCadvisor }}
      params:
        exclude[]: [resources]
      {{- end }}
      relabelings:
        - action: replace
          sourceLabels: [__meta_kubernetes_pod_node_name]
          targetLabel: node
        # No label may change with the agent's pod, or a rollout starts every series anew and rates count both.
        - action: replace
          sourceLabels: [__meta_kubernetes_pod_node_name]
          targetLabel: instance
        - action: labeldrop
          regex: pod|container
{{- end }}
