{{- $portal := .Values.portal | default dict }}{{/* absent after --reuse-values from 0.2 */}}
{{- if $portal.enabled }}
{{- $name := printf "%s-portal" (include "slicebroker.name" .) }}
{{- $component := list . "portal" }}
# No role is bound to this account. Its mount only tells the portal where the API server is.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ $name }}
  namespace: {{ quote .Release.Namespace }}
  labels: {{- include "slicebroker.labels" $component | nindent 4 }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  namespace: {{ quote .Release.Namespace }}
  labels: {{- include "slicebroker.labels" $component | nindent 4 }}
spec:
  replicas: {{ dig "replicas" 1 $portal }}
  selector:
    matchLabels: {{- include "slicebroker.selector" $component | nindent 6 }}
  template:
    metadata:
      labels: {{- include "slicebroker.labels" $component | nindent 8 }}
    spec:
      serviceAccountName: {{ $name }}
      {{- include "slicebroker.placement" (list . $portal) | nindent 6 }}
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: portal
          {{- include "slicebroker.image" (list . dict) | nindent 10 }}
          command: [slicebroker]
          args:
            - portal
            - --bearer-tokens
            - --listen=:8090
            - --log-format={{ .Values.logFormat }}
            {{- range $portal.coverage }}
            - {{ printf "--coverage=%v,%v,%v" .latitude .longitude .radius | quote }}
            {{- end }}
            {{- range $portal.camaraClasses }}
            - {{ printf "--camara-class=%s" . | quote }}
            {{- end }}
          env:
            - {name: OMP_NUM_THREADS, value: "1"}
          ports:
            - {name: portal, containerPort: 8090}
          startupProbe:
            httpGet: {path: /healthz, port: portal}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /healthz, port: portal}
            timeoutSeconds: 10
            failureThreshold: 6
          resources: {{- toYaml ($portal.resources | default dict) | nindent 12 }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tmp # for large pages on their way to a slow client
          emptyDir: {sizeLimit: 256Mi}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  namespace: {{ quote .Release.Namespace }}
  labels: {{- include "slicebroker.labels" $component | nindent 4 }}
spec:
  selector: {{- include "slicebroker.selector" $component | nindent 4 }}
  ports:
    - {name: portal, port: 8090, targetPort: portal}
{{- end }}
