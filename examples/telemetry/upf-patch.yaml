# Adds the probe to a UPF's pod, which restarts it. There it counts what is offered to the slice:
#   kubectl -n open5gs patch deployment open5gs-upf1 --patch-file examples/telemetry/upf-patch.yaml
# For open5gs-upf2, change the S-NSSAI to 2-000002.
spec:
  template:
    metadata:
      labels: {slicebroker.io/probe: "true"}
      annotations: {kubectl.kubernetes.io/default-container: upf}
    spec:
      containers:
        - name: probe
          image: slicebroker:0.3.0 # CHANGE
          command: [slicebroker]
          args:
            - probe
            - --listen=:9464
            - --ingress=1-000001=ogstun
          env: # lets `slicebroker model measure` drive the probe (docs/administrators/measuring.md)
            - name: SLICEBROKER_PROBE_TOKEN
              valueFrom: {secretKeyRef: {name: slicebroker-probe, key: token, optional: true}}
          ports:
            - {name: probe, containerPort: 9464}
          resources:
            requests: {cpu: 10m, memory: 40Mi}
            limits: {memory: 120Mi}
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
  # The old pod has to go first: both would have the same N3 address.
  strategy: {type: Recreate, rollingUpdate: null}
