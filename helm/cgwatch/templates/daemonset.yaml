{{- $hasAppArmorField := semverCompare ">=1.30.0-0" .Capabilities.KubeVersion.Version -}}
{{- $annotations := deepCopy .Values.podAnnotations -}}
{{- if not $hasAppArmorField -}}
{{- $_ := set $annotations "container.apparmor.security.beta.kubernetes.io/cgwatch" "unconfined" -}}
{{- end -}}
apiVersion: apps/v1
kind: DaemonSet
{{ include "cgwatch.metadata" (list . dict) }}
spec:
  selector:
    matchLabels:
      {{- include "cgwatch.selector" . | nindent 6 }}
  updateStrategy:
    {{- toYaml .Values.updateStrategy | nindent 4 }}
  template:
    metadata:
      labels:
        {{- include "cgwatch.selector" . | nindent 8 }}
      {{- with $annotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      automountServiceAccountToken: false
      # A Service named cgwatch would otherwise add CGWATCH_ variables.
      enableServiceLinks: false
      hostPID: true
      {{- range $key := list "imagePullSecrets" "nodeSelector" "affinity" "tolerations" }}
      {{- with index $.Values $key }}
      {{ $key }}:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- end }}
      {{- with .Values.priorityClassName }}
      priorityClassName: {{ quote . }}
      {{- end }}
      containers:
        - name: cgwatch
          image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - run
            - --metrics-listen=:{{ .Values.metrics.port }}
            - --cgroup-root=/host/sys/fs/cgroup
            {{- if not .Values.runtime.socketDir }}
            - --runtime-socket=none
            {{- else if .Values.runtime.socketName }}
            - {{ printf "--runtime-socket=/host%s/%s" .Values.runtime.socketDir .Values.runtime.socketName | quote }}
            {{- else }}
            - --runtime-root=/host
            {{- end }}
            {{- with .Values.probes }}
            - {{ printf "--probes=%s" . | quote }}
            {{- end }}
            {{- with .Values.podLabelAllowList }}
            - {{ printf "--pod-labels=%s" (join "," .) | quote }}
            {{- end }}
            {{- if .Values.grpc.enabled }}
            - --grpc-listen=unix:/run/cgwatch/cgwatch.sock
            - --grpc-listen=:{{ .Values.grpc.port }}
            - --grpc-tls-cert=/tls/tls.crt
            - --grpc-tls-key=/tls/tls.key
            - --grpc-tls-client-ca=/tls/ca.crt
            {{- end }}
            {{- range .Values.extraArgs }}
            - {{ quote . }}
            {{- end }}
          env:
            - name: CGWATCH_NODE_NAME
              valueFrom:
                fieldRef:
                  fieldPath: spec.nodeName
          ports:
            - name: metrics
              containerPort: {{ .Values.metrics.port }}
            {{- if .Values.grpc.enabled }}
            - name: grpc
              containerPort: {{ .Values.grpc.port }}
            {{- end }}
          startupProbe:
            httpGet:
              path: /readyz
              port: metrics
            periodSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet:
              path: /readyz
              port: metrics
            timeoutSeconds: 5
          livenessProbe:
            httpGet:
              path: /healthz
              port: metrics
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            privileged: false
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            runAsUser: 0
            capabilities:
              drop: [ALL]
              add: {{ toJson .Values.capabilities }}
            seccompProfile:
              type: RuntimeDefault
            {{- if $hasAppArmorField }}
            # The runtimes' default profile hides the host's namespaces, which network metrics need.
            appArmorProfile:
              type: Unconfined
            {{- end }}
            seLinuxOptions:
              type: spc_t
          volumeMounts:
            - name: socket
              mountPath: /run/cgwatch
            - name: cgroups
              mountPath: /host/sys/fs/cgroup
              readOnly: true
            {{- with .Values.runtime.socketDir }}
            - name: runtime
              mountPath: {{ printf "/host%s" . | quote }}
              readOnly: true
              # Containers' roots are mounted below this folder. Without this the agent would keep them mounted.
              mountPropagation: HostToContainer
            {{- end }}
            {{- if .Values.mountTracefs }}
            - name: tracefs
              mountPath: /sys/kernel/tracing
            {{- end }}
            {{- if .Values.grpc.enabled }}
            - name: tls
              mountPath: /tls
              readOnly: true
            {{- end }}
      volumes:
        - name: socket
          emptyDir:
            medium: Memory
            sizeLimit: 1Mi
        - name: cgroups
          hostPath:
            path: /sys/fs/cgroup
            type: Directory
        {{- with .Values.runtime.socketDir }}
        - name: runtime
          hostPath:
            path: {{ quote . }}
            type: Directory
        {{- end }}
        {{- if .Values.mountTracefs }}
        - name: tracefs
          hostPath:
            path: /sys/kernel/tracing
            type: Directory
        {{- end }}
        {{- if .Values.grpc.enabled }}
        - name: tls
          secret:
            secretName: {{ required "grpc.enabled needs grpc.tlsSecret" .Values.grpc.tlsSecret | quote }}
        {{- end }}
