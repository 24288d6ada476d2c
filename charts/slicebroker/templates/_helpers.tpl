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

A Substrate's spec from before an upgrade counts too: the operator has to undo its targets.
*/}}
{{- define "slicebroker.targets" -}}
{{- $containers := list }}
{{- $references := .Values.rbac.secrets }}
{{- $specs := list }}
{{- range $name, $spec := .Values.substrates }}
  {{- $specs = append $specs $spec }}
  {{- if $.Capabilities.APIVersions.Has "slicebroker.io/v1alpha1/Substrate" }}
    {{- $specs = append $specs (lookup "slicebroker.io/v1alpha1" "Substrate" "" $name).spec }}
  {{- end }}
{{- end }}
{{- range compact $specs }}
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

{{/*
Fails on what the API server would refuse and the values schema cannot say. A hook is deleted
before it is made again, so a refusal that late would leave no Substrate. Takes (list name spec).
*/}}
{{- define "slicebroker.check" -}}
{{- $spec := last . }}
{{- $least := dig "pricing" "minValueDensity" 0.045 $spec | float64 }}
{{- if gt $least (dig "pricing" "maxValueDensity" 188.5 $spec | float64) }}
  {{- fail (printf "substrates.%s.pricing: minValueDensity must not be above maxValueDensity" (first .)) }}
{{- end }}
{{- range $list, $key := dict "resources" "name" "endpoints" "snssai" "quotas" "namespace" }}
  {{- $seen := list }}
  {{- range get $spec $list | default list }}
    {{- if has (get . $key) $seen }}
      {{- fail (printf "substrates.%s.%s: %s appears twice" (first $) $list (get . $key)) }}
    {{- end }}
    {{- $seen = append $seen (get . $key) }}
  {{- end }}
{{- end }}
{{- end }}
