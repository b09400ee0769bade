{{- define "cgwatch.image" -}}
{{- if regexMatch ":[^/@]*$" .Values.image.repository -}}
{{- fail (printf "image.repository is %q: give the part after the colon as image.tag" .Values.image.repository) -}}
{{- end -}}
image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
{{- end }}

{{/* Takes the root context and the names of the pod's containers that use BPF. */}}
{{- define "cgwatch.annotations" -}}
{{- $root := first . -}}
{{- $annotations := deepCopy $root.Values.podAnnotations -}}
{{- if semverCompare "<1.30.0-0" $root.Capabilities.KubeVersion.Version -}}
{{- range rest . -}}
{{- $_ := set $annotations (printf "container.apparmor.security.beta.kubernetes.io/%s" .) "unconfined" -}}
{{- end -}}
{{- end -}}
{{- with $annotations -}}
annotations:
  {{- toYaml . | nindent 2 }}
{{- end -}}
{{- end }}

{{- define "cgwatch.securityContext" -}}
{{- $seccomp := .Values.seccompProfile | default (dict "type" "RuntimeDefault") -}}
{{- if ne (eq $seccomp.type "Localhost") (hasKey $seccomp "localhostProfile") -}}
{{- fail "seccompProfile.type=Localhost and seccompProfile.localhostProfile need each other" -}}
{{- end -}}
securityContext:
  privileged: false
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  runAsUser: 0
  capabilities:
    drop: [ALL]
    add: {{ toJson .Values.capabilities }}
  seccompProfile:
    {{- toYaml $seccomp | nindent 4 }}
  {{- if semverCompare ">=1.30.0-0" .Capabilities.KubeVersion.Version }}
  # The runtimes' default profile hides the host's namespaces, which network metrics need.
  appArmorProfile:
    type: Unconfined
  {{- end }}
  seLinuxOptions:
    type: spc_t
{{- end }}

{{/* "readOnly" alone leaves what is mounted below the folder writable. */}}
{{- define "cgwatch.readOnly" -}}
readOnly: true
{{- if semverCompare ">=1.30.0-0" .Capabilities.KubeVersion.Version }}
recursiveReadOnly: IfPossible
{{- end }}
{{- end }}

{{/*
Where the runtime's socket is, as YAML, from the forms in which people write it. In "root" the agent looks for the
usual paths, and for the usual names. "covered" are the folders in which containerd mounts containers' root file systems
and shared memory.
*/}}
{{- define "cgwatch.runtime" -}}
{{- with .Values.runtime.socketDir | trim | trimPrefix "unix:" -}}
{{- $folder := clean . -}}
{{- $name := trim $.Values.runtime.socketName -}}
{{- if regexMatch "\\.sock(et)?$" $folder -}}
{{- if and $name (ne $name (base $folder)) -}}
{{- fail (printf "runtime.socketDir names the socket %s, but runtime.socketName is %s" (base $folder) $name) -}}
{{- end -}}
{{- $name = base $folder -}}
{{- $folder = dir $folder -}}
{{- end -}}
{{- if eq $folder "/" }}{{ fail "runtime.socketDir must not be the host's root" }}{{ end -}}
{{- /* On the host /var/run is a link to /run, which the pod's /host lacks. */ -}}
{{- $usual := regexReplaceAll "^/var/run(/|$)" $folder "/run${1}" -}}
hostPath: {{ quote $folder }}
mountPath: {{ printf "/host%s" $usual | quote }}
socketName: {{ quote $name }}
{{- $root := printf "/host%s" $usual }}
{{- range list "/run/containerd/" "/run/k3s/containerd/" "/run/k0s/" "/var/snap/microk8s/common/run/" "/run/crio/" "/run/podman/" }}
{{- if hasPrefix (printf "%s/" $usual) . }}{{ $root = "/host" }}{{ end }}
{{- end }}
root: {{ quote $root }}
{{- $isParent := has $usual (list "/run" "/run/k0s" "/run/k3s" "/var/snap/microk8s/common/run") }}
{{- if or $isParent (eq (base $usual) "containerd") }}
covered:
{{- range list "io.containerd.runtime.v2.task" "io.containerd.grpc.v1.cri" }}
  - {{ ternary "containerd/" "" $isParent }}{{ . }}
{{- end }}
{{- end }}
{{- else -}}
hostPath: ""
{{- end -}}
{{- end }}
