{{- $settings := .Values.shortQueues | default dict }}{{/* absent after --reuse-values from 0.2 */}}
{{- $ports := include "slicebroker.queuePorts" . | fromJsonArray }}
{{- if and $settings.enabled $ports }}
{{- $component := list . "short-queues" }}
{{- $pod := mergeOverwrite (dict "nodeSelector" (dict "kubernetes.io/os" "linux")) (deepCopy $settings) }}
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: {{ include "slicebroker.name" . }}-queues
  namespace: {{ quote .Release.Namespace }}
  labels: {{- include "slicebroker.labels" $component | nindent 4 }}
spec:
  selector:
    matchLabels: {{- include "slicebroker.selector" $component | nindent 6 }}
  template:
    metadata:
      labels: {{- include "slicebroker.labels" $component | nindent 8 }}
    spec:
      hostNetwork: true # the ports are the node's
      automountServiceAccountToken: false
      {{- include "slicebroker.placement" (list . $pod) | nindent 6 }}
      containers:
        - name: short-queues
          {{- include "slicebroker.image" (list . .Values.agent.image) | nindent 10 }}
          command: [slicebroker]
          args:
            - short-queues
            - --max-delay-ms={{ $pod.maxDelayMs | default 60 }}
            - --log-format={{ .Values.logFormat }}
            {{- range $ports }}
            - {{ printf "--port=%s" . | quote }}
            {{- end }}
          resources: {{- toYaml ($pod.resources | default dict) | nindent 12 }}
          securityContext:
            runAsUser: 0 # another user would not get the capability
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL], add: [NET_ADMIN]}
            seccompProfile: {type: RuntimeDefault}
{{- end }}
