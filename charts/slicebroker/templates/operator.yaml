{{- $name := include "slicebroker.name" . }}
{{- $component := list . "operator" }}
{{- $operator := .Values.operator }}
{{- $offerings := include "slicebroker.offerings" . | fromJson }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  namespace: {{ quote .Release.Namespace }}
  labels: {{- include "slicebroker.labels" $component | nindent 4 }}
  annotations:
    slicebroker.io/offerings: {{ join "," $offerings.ids | quote }}
spec:
  replicas: {{ $operator.replicas }}
  selector:
    matchLabels: {{- include "slicebroker.selector" $component | nindent 6 }}
  template:
    metadata:
      labels: {{- include "slicebroker.labels" $component | nindent 8 }}
      {{- with $operator.podAnnotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ $name }}
      {{- include "slicebroker.placement" (list . $operator) | nindent 6 }}
      {{- if not $operator.affinity }}
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels: {{- include "slicebroker.selector" $component | nindent 20 }}
      {{- end }}
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: operator
          {{- include "slicebroker.image" (list . dict) | nindent 10 }}
          command: [slicebroker]
          args:
            - run
            - --namespace={{ .Release.Namespace }}
            - --listen=:8080
            - --repair-period={{ $operator.repairPeriod }}
            - --lease-duration={{ $operator.leaseDuration }}
            - --log-format={{ .Values.logFormat }}
            {{- with $operator.keepFinished }}
            - --keep-finished={{ . }}
            {{- end }}
            {{- with $operator.ledgerFormat }}
            - --ledger-format={{ . }}
            {{- end }}
            {{- range $operator.extraArgs }}
            - {{ quote . }}
            {{- end }}
          env:
            - {name: OMP_NUM_THREADS, value: "1"} # the arrays are small: more threads only contend
            {{- if .Values.models }}
            - {name: SLICEBROKER_MODELS, value: /models}
            {{- end }}
            {{- range $number, $manifest := $offerings.handover }}
            - {name: SLICEBROKER_ADOPT_{{ $number }}, value: {{ toJson $manifest | b64enc | quote }}}
            {{- end }}
            {{- with $operator.env }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          ports:
            - {name: http, containerPort: 8080}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources: {{- toYaml $operator.resources | nindent 12 }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            {{- if .Values.models }}
            - {name: models, mountPath: /models, readOnly: true}
            {{- end }}
      volumes:
        - name: tmp # holds TLS keys for a moment, so it must not be a disk
          emptyDir: {medium: Memory, sizeLimit: 16Mi}
        {{- if .Values.models }}
        - name: models
          projected:
            sources:
              {{- range $model, $configMap := .Values.models }}
              - configMap:
                  name: {{ quote $configMap }}
                  optional: true # a missing model holds up its own class, not the operator
                  items:
                    - {key: model.json, path: {{ $model }}/model.json}
                    - {key: model.safetensors, path: {{ $model }}/model.safetensors}
              {{- end }}
        {{- end }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  namespace: {{ quote .Release.Namespace }}
  labels: {{- include "slicebroker.labels" $component | nindent 4 }}
spec:
  clusterIP: None
  selector: {{- include "slicebroker.selector" $component | nindent 4 }}
  ports:
    - {name: http, port: 8080, targetPort: http}
{{- if gt (int $operator.replicas) 1 }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ $name }}
  namespace: {{ quote .Release.Namespace }}
  labels: {{- include "slicebroker.labels" $component | nindent 4 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{- include "slicebroker.selector" $component | nindent 6 }}
{{- end }}
