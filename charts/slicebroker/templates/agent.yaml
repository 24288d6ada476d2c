{{- define "slicebroker.rules.agent" }}
- apiGroups: [slicebroker.io]
  resources: [sliceagents]
  verbs: [list, watch]
- apiGroups: [slicebroker.io]
  resources: [sliceagents/status]
  verbs: [patch]
{{- end }}

{{- define "slicebroker.rules.agentLease" }}
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  verbs: [create, patch]
{{- end }}

{{- if .Values.agent.enabled }}
{{- $name := printf "%s-agent" (include "slicebroker.name" .) }}
{{- $component := list . "agent" }}
{{- $agent := .Values.agent }}
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: {{ $name }}
  namespace: {{ quote .Release.Namespace }}
  labels: {{- include "slicebroker.labels" $component | nindent 4 }}
spec:
  selector:
    matchLabels: {{- include "slicebroker.selector" $component | nindent 6 }}
  template:
    metadata:
      labels: {{- include "slicebroker.labels" $component | nindent 8 }}
    spec:
      serviceAccountName: {{ $name }}
      {{- include "slicebroker.placement" (list . $agent) | nindent 6 }}
      containers:
        - name: agent
          {{- include "slicebroker.image" . | nindent 10 }}
          command: [slicebroker]
          args:
            - agent
            - --namespace={{ .Release.Namespace }}
            - --cgroup-root=/host/cgroup
            - --period={{ $agent.period }}
            - --log-format={{ .Values.logFormat }}
          env:
            - name: NODE_NAME
              valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
          resources: {{- toYaml $agent.resources | nindent 12 }}
          securityContext:
            runAsUser: 0 # the owner of the cgroup files, which needs no capability to write them
            readOnlyRootFilesystem: true
            {{- if $agent.privileged }}
            privileged: true
            {{- else }}
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
            {{- end }}
          volumeMounts:
            - {name: cgroup, mountPath: /host/cgroup}
      volumes:
        - name: cgroup
          hostPath: {path: {{ quote $agent.cgroupRoot }}, type: Directory}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ $name }}
  namespace: {{ quote .Release.Namespace }}
  labels: {{- include "slicebroker.labels" $component | nindent 4 }}
{{- include "slicebroker.grant" (dict "root" . "component" "agent" "rules" (include "slicebroker.rules.agent" .)) }}
{{- include "slicebroker.grant" (dict "root" . "component" "agent" "namespace" .Release.Namespace "suffix" "-lease" "rules" (include "slicebroker.rules.agentLease" .)) }}
{{- end }}
