{{- define "slicebroker.name" -}}
{{- $name := ternary .Release.Name (printf "%s-slicebroker" .Release.Name) (contains "slicebroker" .Release.Name) -}}
{{- $name | trunc 50 | trimSuffix "-" -}}
{{- end }}

{{/* Takes (list $ component). */}}
{{- define "slicebroker.selector" -}}
app.kubernetes.io/name: slicebroker
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{/* Takes (list $ component). */}}
{{- define "slicebroker.labels" -}}
{{ include "slicebroker.selector" . }}
app.kubernetes.io/version: {{ (first .).Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ (first .).Release.Service }}
{{- end }}

{{- define "slicebroker.image" -}}
image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion | toString) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
{{- end }}

{{/* What the operator's and the agent's pods have in common. Takes (list $ .Values.COMPONENT). */}}
{{- define "slicebroker.placement" -}}
enableServiceLinks: false
{{- with (first .).Values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
{{- range $key, $value := pick (last .) "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
{{- if $value }}
{{ toYaml (dict $key $value) }}
{{- end }}
{{- end }}
{{- end }}

{{/*
What the Substrates and .Values.rbac name, as JSON:
pods: {namespace: whether pods are resized there}, secrets: {namespace: [name]}, cgroup: bool
*/}}
{{- define "slicebroker.targets" -}}
{{- $containers := list }}
{{- $references := .Values.rbac.secrets }}
{{- range .Values.substrates }}
  {{- range .resources }}
    {{- $containers = append $containers (dig "enforcement" "container" nil .) }}
    {{- $references = append $references (dig "enforcement" "bandwidth" "onos" "credentialsSecret" nil .) }}
    {{- $references = append $references (dig "enforcement" "bandwidth" "ovsdb" "tlsSecret" nil .) }}
  {{- end }}
  {{- range .endpoints }}
    {{- $containers = append $containers .upf }}
  {{- end }}
{{- end }}
{{- $pods := dict }}
{{- $cgroup := false }}
{{- range compact $containers }}
  {{- $resized := ne (.method | default "Resize") "Cgroup" }}
  {{- $cgroup = or $cgroup (not $resized) }}
  {{- $_ := set $pods .namespace (or (get $pods .namespace) $resized) }}
{{- end }}
{{- range .Values.rbac.targetNamespaces }}
  {{- $_ := set $pods . true }}
{{- end }}
{{- $secrets := dict }}
{{- range compact $references }}
  {{- $namespace := .namespace | default $.Release.Namespace }}
  {{- $_ := set $secrets $namespace (append (get $secrets $namespace | default list) .name | uniq) }}
{{- end }}
{{- toJson (dict "pods" $pods "secrets" $secrets "cgroup" $cgroup) }}
{{- end }}

{{/*
A role and its binding to one of our accounts. Takes a dict: root, component, rules (YAML text),
and for a namespaced role, namespace and suffix.
*/}}
{{- define "slicebroker.grant" -}}
{{- $kind := ternary "Role" "ClusterRole" (hasKey . "namespace") }}
{{- $account := include "slicebroker.name" .root }}
{{- if eq .component "agent" }}{{ $account = printf "%s-agent" $account }}{{ end }}
{{- $metadata := dict "name" (printf "%s%s" $account (.suffix | default "")) }}
{{- $_ := set $metadata "labels" (include "slicebroker.labels" (list .root .component) | fromYaml) }}
{{- $metadata = merge $metadata (pick . "namespace") }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata: {{- toYaml $metadata | nindent 2 }}
rules: {{- .rules | trim | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata: {{- toYaml $metadata | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: {{ $metadata.name }}}
subjects:
  - {kind: ServiceAccount, name: {{ $account }}, namespace: {{ quote .root.Release.Namespace }}}
{{- end }}
