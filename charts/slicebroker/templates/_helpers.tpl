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

{{/* Takes (list $ OVERRIDES), where OVERRIDES may give another repository or tag. */}}
{{- define "slicebroker.image" -}}
{{- $own := last . | default dict }}
{{- with first . }}
{{- $tag := $own.tag | default .Values.image.tag }}
{{- /* A number in a values file arrives as a float, which would print as 2.0261221e+07. */}}
{{- if has (kindOf $tag) (list "float64" "int64") }}{{ $tag = int64 $tag | toString }}{{ end -}}
image: {{ printf "%s:%s" ($own.repository | default .Values.image.repository) ($tag | default .Chart.AppVersion | toString) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
{{- end }}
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

The release's live Substrates count too, also those that the values have moved or dropped: the
operator has to undo their targets. Of these, namespaces that no longer exist are left out.
*/}}
{{- define "slicebroker.targets" -}}
{{- $specs := values .Values.substrates }}
{{- $wanted := include "slicebroker.targetsOf" (list . $specs) | fromJson }}
{{- if .Capabilities.APIVersions.Has "slicebroker.io/v1alpha1/Substrate" }}
  {{- range (lookup "slicebroker.io/v1alpha1" "Substrate" "" "").items }}
    {{- $ours := eq (dig "metadata" "labels" "app.kubernetes.io/instance" "" .) $.Release.Name }}
    {{- if or $ours (hasKey $.Values.substrates .metadata.name) }}
      {{- $specs = append $specs .spec }}
    {{- end }}
  {{- end }}
{{- end }}
{{- $all := include "slicebroker.targetsOf" (list . $specs) | fromJson }}
{{- range $part := list "pods" "secrets" }}
  {{- range $namespace := keys (get $all $part) }}
    {{- if and (not (hasKey (get $wanted $part) $namespace)) (ne $namespace $.Release.Namespace) }}
      {{- if ne (dig "status" "phase" "" (lookup "v1" "Namespace" "" $namespace)) "Active" }}
        {{- $_ := unset (get $all $part) $namespace }}
      {{- end }}
    {{- end }}
  {{- end }}
{{- end }}
{{- toJson $all }}
{{- end }}

{{/* The same, of some specs. Takes (list $ specs). */}}
{{- define "slicebroker.targetsOf" -}}
{{- $root := first . }}
{{- $specs := last . }}
{{- $containers := list }}
{{- $references := $root.Values.rbac.secrets }}
{{- range compact $specs }}
  {{- range .resources }}
    {{- $containers = append $containers (dig "enforcement" "container" nil .) }}
    {{- $references = append $references (dig "enforcement" "bandwidth" "onos" "credentialsSecret" nil .) }}
    {{- $references = append $references (dig "enforcement" "bandwidth" "ovsdb" "tlsSecret" nil .) }}
  {{- end }}
  {{- $references = append $references (dig "telemetry" "prometheus" "credentialsSecret" nil .) }}
  {{- $references = append $references (dig "core" "open5gs" "databaseSecret" nil .) }}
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
{{- range $root.Values.rbac.targetNamespaces }}
  {{- $_ := set $pods . true }}
{{- end }}
{{- $secrets := dict }}
{{- range compact $references }}
  {{- $namespace := .namespace | default $root.Release.Namespace }}
  {{- $_ := set $secrets $namespace (append (get $secrets $namespace | default list) .name | uniq | sortAlpha) }}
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
Fails on what the API server would refuse and the values schema cannot say, before an upgrade
is half applied. Takes (list name spec).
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

{{/* The ports that hold slices' queues, as a JSON list. */}}
{{- define "slicebroker.queuePorts" -}}
{{- $ports := (.Values.shortQueues | default dict).ports | default list }}
{{- range compact (values .Values.substrates) }}
  {{- range .resources }}
    {{- if eq (dig "enforcement" "bandwidth" "method" "" .) "Queue" }}
      {{- $ports = append $ports (dig "enforcement" "bandwidth" "ovsdb" "port" "" .) }}
    {{- end }}
  {{- end }}
{{- end }}
{{- compact $ports | uniq | sortAlpha | toJson }}
{{- end }}
