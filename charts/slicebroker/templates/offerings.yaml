{{- /*
Helm cannot create a resource in the same step as its CRD, so these are hooks. A hook is replaced
each time that it runs; the digest keeps that to the upgrades that change its spec. Slices live
through a replacement: they are in the ledger.
*/}}
{{- range $name, $spec := .Values.substrates }}
{{- include "slicebroker.check" (list $name $spec) }}
{{- end }}
{{- range $kind, $specs := dict "Substrate" .Values.substrates "SliceClass" .Values.classes }}
{{- range $name, $spec := $specs }}
{{- $digest := toJson $spec | sha256sum | trunc 16 }}
{{- $live := dict }}
{{- if $.Capabilities.APIVersions.Has (printf "slicebroker.io/v1alpha1/%s" $kind) }}
{{- $live = lookup "slicebroker.io/v1alpha1" $kind "" $name }}
{{- end }}
{{- $unchanged := eq $digest (dig "metadata" "annotations" "slicebroker.io/values-digest" "" $live) }}
---
apiVersion: slicebroker.io/v1alpha1
kind: {{ $kind }}
metadata:
  name: {{ quote $name }}
  labels: {{- include "slicebroker.labels" (list $ "offering") | nindent 4 }}
  annotations:
    helm.sh/hook: {{ if not $unchanged }}post-install,post-upgrade,{{ end }}post-rollback
    slicebroker.io/values-digest: {{ quote $digest }}
spec: {{- toYaml $spec | nindent 2 }}
{{- end }}
{{- end }}
