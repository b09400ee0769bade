{{- $runtime := include "cgwatch.runtime" . | fromYaml -}}
{{- $persistence := include "cgwatch.persistence" . | fromYaml -}}
{{- $export := include "cgwatch.export" . | fromYaml -}}
{{- $secret := $persistence.secret -}}
{{- $custom := .Values.custom | default dict -}}
{{- if and $custom.names (not $custom.configMap) }}{{ fail "custom.names needs custom.configMap" }}{{ end -}}
{{- $keyFiles := dict -}}
{{- if $persistence.enabled -}}
{{- with $secret.signingKey }}{{ $_ := set $keyFiles "signing-key" . }}{{ end -}}
{{- with $secret.identity }}{{ $_ := set $keyFiles "identity" . }}{{ end -}}
{{- end -}}
{{- $hashing := .Values.hashing | default dict -}}
{{- $digests := $hashing.knownDigests | default dict -}}
{{- $privileges := pick .Values "capabilities" "seccompProfile" -}}
{{- if or $hashing.enabled $digests.configMap -}}
{{- $_ := set $privileges "capabilities" (append (.Values.capabilities | default list) "DAC_READ_SEARCH" | uniq) -}}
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
      {{- with include "cgwatch.annotations" (concat (list . "cgwatch") (keys $persistence.oldPins | sortAlpha)) }}
      {{- . | nindent 6 }}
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
      {{- with $persistence.oldPins }}
      initContainers:
        {{- range $name, $_ := . }}
        {{- include "cgwatch.cleanupContainer" (list $ $name) | nindent 8 }}
        {{- end }}
      {{- end }}
      containers:
        - name: cgwatch
          {{- include "cgwatch.image" . | nindent 10 }}
          args:
            - run
            - --metrics-listen=:{{ .Values.metrics.port }}
            {{- if not (include "cgwatch.hasPage" .) }}
            - --ui=false
            {{- end }}
            - --cgroup-root=/host/sys/fs/cgroup
            {{- if not $runtime.hostPath }}
            - --runtime-socket=none
            {{- else if $runtime.socketName }}
            - {{ printf "--runtime-socket=%s/%s" $runtime.mountPath $runtime.socketName | quote }}
            {{- else }}
            - {{ printf "--runtime-root=%s" $runtime.root | quote }}
            {{- end }}
            {{- with .Values.probes }}
            - {{ printf "--probes=%s" . | quote }}
            {{- end }}
            {{- with .Values.podLabelAllowList }}
            - {{ printf "--pod-labels=%s" (join "," .) | quote }}
            {{- end }}
            {{- if $custom.configMap }}
            - --custom-dir=/custom
            {{- end }}
            {{- with $custom.names }}
            - {{ printf "--custom-names=%s" (join "," .) | quote }}
            {{- end }}
            {{- if $digests.configMap }}
            - --known-digests=/known-digests/list
            {{- else if $hashing.enabled }}
            - --hash-executables
            {{- end }}
            {{- if .Values.grpc.enabled }}
            - --grpc-listen=unix:/run/cgwatch/cgwatch.sock
            - --grpc-listen=:{{ .Values.grpc.port }}
            - --grpc-tls-cert=/tls/tls.crt
            - --grpc-tls-key=/tls/tls.key
            - --grpc-tls-client-ca=/tls/ca.crt
            {{- end }}
            {{- if $persistence.enabled }}
            - --pin-dir=/pins
            - --journal-dir=/var/lib/cgwatch/journal
            {{- range $flag, $key := dict "journal-size" "size" "journal-age" "age" "pin-timeout" "pinTimeout" }}
            {{- with index $persistence $key }}
            - {{ printf "--%s=%v" $flag (kindIs "string" . | ternary . (int64 .)) | quote }}
            {{- end }}
            {{- end }}
            {{- range $file, $_ := $keyFiles }}
            - --journal-{{ $file }}=/journal-keys/{{ $file }}
            {{- end }}
            {{- end }}
            {{- range $export.args }}
            - {{ quote . }}
            {{- end }}
            {{- range .Values.extraArgs }}
            - {{ quote . }}
            {{- end }}
          env:
            - name: CGWATCH_NODE_NAME
              valueFrom:
                fieldRef:
                  fieldPath: spec.nodeName
            {{- if and $persistence.enabled $secret.recipients }}
            - name: CGWATCH_JOURNAL_RECIPIENT
              valueFrom:
                secretKeyRef:
                  name: {{ quote $secret.name }}
                  key: {{ quote $secret.recipients }}
            {{- end }}
            {{- with $export.env }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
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
            timeoutSeconds: 2
            failureThreshold: {{ div (.Values.startupSeconds | default 120) 2 }}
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
          {{- include "cgwatch.securityContext" (dict "Values" $privileges "Capabilities" .Capabilities) | nindent 10 }}
          volumeMounts:
            - name: socket
              mountPath: /run/cgwatch
            - name: cgroups
              mountPath: /host/sys/fs/cgroup
              {{- include "cgwatch.readOnly" . | nindent 14 }}
            {{- if $runtime.hostPath }}
            # The folder and not the socket, which the runtime makes anew when it restarts.
            - name: runtime
              mountPath: {{ quote $runtime.mountPath }}
              {{- include "cgwatch.readOnly" . | nindent 14 }}
            {{- end }}
            {{- range $index, $folder := $runtime.covered }}
            - name: cover-{{ $index }}
              mountPath: {{ printf "%s/%s" $runtime.mountPath $folder | quote }}
              readOnly: true
            {{- end }}
            {{- if $digests.configMap }}
            - name: known-digests
              mountPath: /known-digests
              readOnly: true
            {{- end }}
            {{- if .Values.mountTracefs }}
            - name: tracefs
              mountPath: /sys/kernel/tracing
            {{- end }}
            {{- if $custom.configMap }}
            - name: custom
              mountPath: /custom
              readOnly: true
            {{- end }}
            {{- if .Values.grpc.enabled }}
            - name: tls
              mountPath: /tls
              readOnly: true
            {{- end }}
            {{- if $persistence.enabled }}
            - name: pins
              mountPath: /pins
            - name: journal
              mountPath: /var/lib/cgwatch
            {{- end }}
            {{- if $keyFiles }}
            - name: journal-keys
              mountPath: /journal-keys
              readOnly: true
            {{- end }}
            {{- with $export.mounts }}
            {{- toYaml . | nindent 12 }}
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
        {{- with $runtime.hostPath }}
        - name: runtime
          hostPath:
            path: {{ quote . }}
            type: Directory
        {{- end }}
        {{- if $runtime.covered }}
        # Empty folders to hide other containers' files. Making one also makes the folder that it is mounted on.
        {{- end }}
        {{- range $index, $folder := $runtime.covered }}
        - name: cover-{{ $index }}
          hostPath:
            path: {{ printf "%s/%s/.cgwatch" $runtime.hostPath $folder | quote }}
            type: DirectoryOrCreate
        {{- end }}
        {{- with $digests.configMap }}
        - name: known-digests
          configMap:
            name: {{ quote . }}
            items:
              - key: {{ $digests.key | default "SHA256SUMS" | quote }}
                path: list
        {{- end }}
        {{- if .Values.mountTracefs }}
        - name: tracefs
          hostPath:
            path: /sys/kernel/tracing
            type: Directory
        {{- end }}
        {{- with $custom.configMap }}
        - name: custom
          configMap:
            name: {{ quote . }}
            optional: true
        {{- end }}
        {{- if .Values.grpc.enabled }}
        - name: tls
          secret:
            secretName: {{ required "grpc.enabled needs grpc.tlsSecret" .Values.grpc.tlsSecret | quote }}
        {{- end }}
        {{- with $persistence.allPins }}
        {{- include "cgwatch.pinVolumes" . | trim | nindent 8 }}
        {{- end }}
        {{- if $persistence.enabled }}
        - name: journal
          hostPath:
            path: {{ printf "%s/%s_%s" (clean $persistence.hostPath) .Release.Namespace .Release.Name | quote }}
            type: DirectoryOrCreate
        {{- end }}
        {{- with $export.volumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
        {{- with $keyFiles }}
        - name: journal-keys
          secret:
            secretName: {{ quote $secret.name }}
            defaultMode: 256
            items:
              {{- range $file, $key := . }}
              - key: {{ quote $key }}
                path: {{ $file }}
              {{- end }}
        {{- end }}
