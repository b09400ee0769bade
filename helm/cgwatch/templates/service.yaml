{{- if .Values.grpc.enabled -}}
apiVersion: v1
kind: Service
{{ include "cgwatch.metadata" (list . dict) }}
spec:
  # Headless, so that its name resolves to every agent.
  clusterIP: None
  selector:
    {{- include "cgwatch.selector" . | nindent 4 }}
  ports:
    - name: grpc
      port: {{ .Values.grpc.port }}
      targetPort: grpc
{{- end }}
