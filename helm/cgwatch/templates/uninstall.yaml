{{- /*
After an uninstall, a DaemonSet removes the pins from each node. Helm waits only for Jobs, so one waits for that.
*/ -}}
{{- $persistence := include "cgwatch.persistence" . | fromYaml -}}
{{- $name := printf "%s-cleanup" (include "cgwatch.name" . | trunc 48 | trimSuffix "-") -}}
{{- $labels := dict "app.kubernetes.io/name" "cgwatch-cleanup" "app.kubernetes.io/instance" .Release.Name -}}

{{- define "cgwatch.hook" -}}
metadata:
  name: {{ index . 1 }}
  namespace: {{ (index . 0).Release.Namespace }}
  annotations:
    helm.sh/hook: post-delete
    helm.sh/hook-weight: {{ index . 2 | quote }}
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
{{- end -}}

{{- define "cgwatch.plainContainer" -}}
{{ include "cgwatch.image" . }}
resources:
  {{- toYaml .Values.resources | nindent 2 }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  runAsNonRoot: true
  runAsUser: 65534
  capabilities:
    drop: [ALL]
  seccompProfile:
    type: RuntimeDefault
{{- end -}}

{{- if $persistence.allPins }}
apiVersion: apps/v1
kind: DaemonSet
{{ include "cgwatch.hook" (list . $name 1) }}
spec:
  selector:
    matchLabels:
      {{- toYaml $labels | nindent 6 }}
  template:
    metadata:
      labels:
        {{- toYaml $labels | nindent 8 }}
      {{- with include "cgwatch.annotations" (concat (list .) (keys $persistence.allPins | sortAlpha)) }}
      {{- . | nindent 6 }}
      {{- end }}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 1
      imagePullSecrets: {{ toJson .Values.imagePullSecrets }}
      nodeSelector: {{ toJson $persistence.uninstall.nodeSelector }}
      tolerations:
        - operator: Exists
      {{- with .Values.priorityClassName }}
      priorityClassName: {{ quote . }}
      {{- end }}
      initContainers:
        {{- range $volume, $_ := $persistence.allPins }}
        {{- include "cgwatch.cleanupContainer" (list $ $volume) | nindent 8 }}
        {{- end }}
      containers:
        # A DaemonSet's pod must go on running.
        - name: done
          command: [node, --eval, "setInterval(() => {}, 1e9)"]
          {{- include "cgwatch.plainContainer" . | nindent 10 }}
      volumes:
        {{- include "cgwatch.pinVolumes" $persistence.allPins | trim | nindent 8 }}
---
apiVersion: v1
kind: ServiceAccount
{{ include "cgwatch.hook" (list . $name 0) }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
{{ include "cgwatch.hook" (list . $name 0) }}
rules:
  - apiGroups: [apps]
    resources: [daemonsets]
    resourceNames: [{{ $name }}]
    verbs: [get]
  - apiGroups: [""]
    resources: [pods]
    verbs: [list]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
{{ include "cgwatch.hook" (list . $name 1) }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: {{ $name }}
subjects:
  - kind: ServiceAccount
    name: {{ $name }}
    namespace: {{ .Release.Namespace }}
---
apiVersion: batch/v1
kind: Job
{{ include "cgwatch.hook" (list . $name 2) }}
spec:
  backoffLimit: 0
  template:
    {{- with .Values.podAnnotations }}
    metadata:
      annotations:
        {{- toYaml . | nindent 8 }}
    {{- end }}
    spec:
      restartPolicy: Never
      serviceAccountName: {{ $name }}
      imagePullSecrets: {{ toJson .Values.imagePullSecrets }}
      nodeSelector: {{ toJson $persistence.uninstall.nodeSelector }}
      tolerations: {{ toJson $persistence.uninstall.tolerations }}
      containers:
        - name: wait
          command:
            - node
            - --input-type=module
            - --eval
            - |
              {{- .Files.Get "files/await-cleanup.js" | trim | nindent 14 }}
          env:
            - name: DAEMONSET
              value: {{ $name }}
            - name: SECONDS
              value: {{ int $persistence.uninstall.seconds | quote }}
            - name: ACCOUNT
              value: /var/run/secrets/kubernetes.io/serviceaccount
          terminationMessagePolicy: FallbackToLogsOnError
          {{- include "cgwatch.plainContainer" . | nindent 10 }}
{{- end }}
