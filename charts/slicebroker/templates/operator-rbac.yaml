{{- define "slicebroker.rules.operator" }}
- apiGroups: [slicebroker.io]
  resources: [slicerequests, slicequotes, sliceclasses, substrates]
  verbs: [get, list, watch]
- apiGroups: [slicebroker.io]
  resources: [slicerequests/status, slicequotes/status, substrates/status]
  verbs: [patch]
- apiGroups: [slicebroker.io]
  resources: [slicequotes{{ if .Values.operator.keepFinished }}, slicerequests{{ end }}]
  verbs: [delete]
- apiGroups: [slicebroker.io]
  resources: [sliceledgers]
  verbs: [get, list, create, update, delete]
- apiGroups: [slicebroker.io]
  resources: [slicejournals, slicestatements]
  verbs: [get, list, create, update]
- apiGroups: [slicebroker.io]
  resources: [sliceagents]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [""]
  resources: [events]
  verbs: [create]
{{- end }}

{{- define "slicebroker.rules.lease" }}
- apiGroups: [coordination.k8s.io]
  resources: [leases] # it reads the agents' too
  verbs: [get, list, watch, create]
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  resourceNames: [slicebroker]
  verbs: [update]
{{- end }}

{{- define "slicebroker.rules.pods" }}
- apiGroups: [""]
  resources: [pods]
  verbs: [list, watch]
{{- if . }}
- apiGroups: [""]
  resources: [pods, pods/resize]
  verbs: [patch]
{{- end }}
{{- end }}

{{- define "slicebroker.rules.secrets" }}
- apiGroups: [""]
  resources: [secrets]
  resourceNames: {{ toJson . }}
  verbs: [get]
{{- end }}

{{- $operator := dict "root" . "component" "operator" }}
{{- $targets := include "slicebroker.targets" . | fromJson }}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "slicebroker.name" . }}
  namespace: {{ quote .Release.Namespace }}
  labels: {{- include "slicebroker.labels" (list . "operator") | nindent 4 }}
{{- include "slicebroker.grant" (merge (dict "rules" (include "slicebroker.rules.operator" .)) $operator) }}
{{- include "slicebroker.grant" (merge (dict "namespace" .Release.Namespace "suffix" "-lease" "rules" (include "slicebroker.rules.lease" .)) $operator) }}
{{- range $namespace, $resized := $targets.pods }}
{{- include "slicebroker.grant" (merge (dict "namespace" $namespace "suffix" "-pods" "rules" (include "slicebroker.rules.pods" $resized)) $operator) }}
{{- end }}
{{- range $namespace, $names := $targets.secrets }}
{{- include "slicebroker.grant" (merge (dict "namespace" $namespace "suffix" "-secrets" "rules" (include "slicebroker.rules.secrets" $names)) $operator) }}
{{- end }}
{{- $rules := list }}
{{- range (include "slicebroker.offerings" . | fromJson).handover }}
{{- $plural := ternary "substrates" "sliceclasses" (eq .kind "Substrate") }}
{{- $rules = append $rules (dict "apiGroups" (list "slicebroker.io") "resources" (list $plural) "resourceNames" (list .metadata.name) "verbs" (list "patch")) }}
{{- end }}
{{- if $rules }}
{{- include "slicebroker.grant" (merge (dict "suffix" "-handover" "rules" (toYaml $rules)) $operator) }}
{{- end }}
