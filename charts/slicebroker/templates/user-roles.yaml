{{- $name := include "slicebroker.name" . }}
{{- $labels := include "slicebroker.labels" (list . "access") }}
# Bind it in a tenant's namespace. It gives no right on a status, so no admission can be forged.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}-tenant
  labels: {{- $labels | nindent 4 }}
rules:
  - apiGroups: [slicebroker.io]
    resources: [slicerequests, slicequotes]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
  - apiGroups: [slicebroker.io]
    resources: [slicestatements]
    verbs: [get, list, watch]
  - apiGroups: [""]
    resources: [events]
    verbs: [get, list, watch]
---
# Bind it cluster-wide to tenants, so that they can see which classes there are.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}-catalog
  labels: {{- $labels | nindent 4 }}
rules:
  - apiGroups: [slicebroker.io]
    resources: [sliceclasses]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}-viewer
  labels: {{- $labels | nindent 4 }}
rules:
  - apiGroups: [slicebroker.io]
    resources: [slicerequests, sliceclasses, substrates, sliceledgers, sliceagents, slicejournals, slicestatements]
    verbs: [get, list, watch]

{{- $bindings := list }}
{{- $tenants := dict }}
{{- range .Values.tenants }}
  {{- $namespace := .namespace }}
  {{- range .subjects }}
    {{- $subject := ternary (merge (deepCopy .) (dict "namespace" $namespace)) . (eq .kind "ServiceAccount") }}
    {{- $_ := set $tenants $namespace (append (get $tenants $namespace | default list) $subject) }}
  {{- end }}
{{- end }}
{{- $everyone := list }}
{{- range $namespace, $subjects := $tenants }}
  {{- $bindings = append $bindings (dict "role" "tenant" "namespace" $namespace "subjects" $subjects) }}
  {{- $everyone = concat $everyone $subjects }}
{{- end }}
{{- $bindings = append $bindings (dict "role" "catalog" "subjects" $everyone) }}
{{- $bindings = append $bindings (dict "role" "viewer" "subjects" .Values.viewers) }}
{{- range $bindings }}
{{- if .subjects }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ if .namespace }}RoleBinding{{ else }}ClusterRoleBinding{{ end }}
metadata:
  name: {{ $name }}-{{ .role }}
  {{- with .namespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels: {{- $labels | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ $name }}-{{ .role }}}
subjects: {{- toYaml (uniq .subjects) | nindent 2 }}
{{- end }}
{{- end }}

{{- /* The defaults are here too, because `helm upgrade --reuse-values` ignores values.yaml. */}}
{{- $quotas := dict }}
{{- range .Values.tenants }}
  {{- if not (hasKey $quotas .namespace) }}
    {{- $defaults := dict "enabled" true "requests" 5000 "quotes" 200 }}
    {{- $_ := set $quotas .namespace (mergeOverwrite $defaults ($.Values.tenantQuota | default dict)) }}
  {{- end }}
  {{- $_ := mergeOverwrite (get $quotas .namespace) (.quota | default dict) }}
{{- end }}
{{- range $namespace, $quota := $quotas }}
{{- if $quota.enabled }}
---
apiVersion: v1
kind: ResourceQuota
metadata:
  name: {{ $name }}-tenant
  namespace: {{ quote $namespace }}
  labels: {{- $labels | nindent 4 }}
spec:
  hard:
    count/slicerequests.slicebroker.io: {{ $quota.requests | int64 | quote }}
    count/slicequotes.slicebroker.io: {{ $quota.quotes | int64 | quote }}
{{- end }}
{{- end }}
