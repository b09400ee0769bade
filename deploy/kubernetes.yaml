# Rendered from helm/cgwatch by scripts/render-manifest.js, for Kubernetes 1.30 or later. Set the image, then apply it.
apiVersion: v1
kind: Namespace
metadata:
  name: cgwatch
  labels:
    # The Pod Security baseline forbids hostPID, host paths and BPF.
    pod-security.kubernetes.io/enforce: privileged
---
# Source: cgwatch/templates/daemonset.yaml
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: cgwatch
  namespace: cgwatch
  labels:
    app.kubernetes.io/name: cgwatch
    app.kubernetes.io/instance: cgwatch
    app.kubernetes.io/version: "0.1.0"
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: cgwatch
      app.kubernetes.io/instance: cgwatch
  updateStrategy:
    rollingUpdate:
      maxUnavailable: 10%
    type: RollingUpdate
  template:
    metadata:
      labels:
        app.kubernetes.io/name: cgwatch
        app.kubernetes.io/instance: cgwatch
    spec:
      automountServiceAccountToken: false
      # A Service named cgwatch would otherwise add CGWATCH_ variables.
      enableServiceLinks: false
      hostPID: true
      nodeSelector:
        kubernetes.io/os: linux
      tolerations:
        - operator: Exists
      containers:
        - name: cgwatch
          image: "cgwatch:0.1.0"
          imagePullPolicy: IfNotPresent
          args:
            - run
            - --metrics-listen=:9847
            - --cgroup-root=/host/sys/fs/cgroup
            - "--runtime-root=/host"
          env:
            - name: CGWATCH_NODE_NAME
              valueFrom:
                fieldRef:
                  fieldPath: spec.nodeName
          ports:
            - name: metrics
              containerPort: 9847
          startupProbe:
            httpGet:
              path: /readyz
              port: metrics
            periodSeconds: 2
            timeoutSeconds: 2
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
            limits:
              memory: 512Mi
            requests:
              cpu: 50m
              memory: 160Mi
          securityContext:
            privileged: false
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            runAsUser: 0
            capabilities:
              drop: [ALL]
              add: ["BPF","PERFMON","SYS_PTRACE","SYS_RESOURCE"]
            seccompProfile:
              type: RuntimeDefault
            # The runtimes' default profile hides the host's namespaces, which network metrics need.
            appArmorProfile:
              type: Unconfined
            seLinuxOptions:
              type: spc_t
          volumeMounts:
            - name: socket
              mountPath: /run/cgwatch
            - name: cgroups
              mountPath: /host/sys/fs/cgroup
              readOnly: true
              recursiveReadOnly: IfPossible
            # The folder and not the socket, which the runtime makes anew when it restarts.
            - name: runtime
              mountPath: "/host/run/containerd"
              readOnly: true
              recursiveReadOnly: IfPossible
            - name: cover-0
              mountPath: "/host/run/containerd/io.containerd.runtime.v2.task"
              readOnly: true
            - name: cover-1
              mountPath: "/host/run/containerd/io.containerd.grpc.v1.cri"
              readOnly: true
      volumes:
        - name: socket
          emptyDir:
            medium: Memory
            sizeLimit: 1Mi
        - name: cgroups
          hostPath:
            path: /sys/fs/cgroup
            type: Directory
        - name: runtime
          hostPath:
            path: "/run/containerd"
            type: Directory
        # Empty folders to hide other containers' files. Making one also makes the folder that it is mounted on.
        - name: cover-0
          hostPath:
            path: "/run/containerd/io.containerd.runtime.v2.task/.cgwatch"
            type: DirectoryOrCreate
        - name: cover-1
          hostPath:
            path: "/run/containerd/io.containerd.grpc.v1.cri/.cgwatch"
            type: DirectoryOrCreate
