apiVersion: v2
name: cgwatch
description: A node agent that reports what every container used, waited for and did
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.25.0-0"
keywords: [ebpf, cgroups, prometheus, cadvisor]
