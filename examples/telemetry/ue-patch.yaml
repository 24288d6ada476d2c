# Adds the probe to the testbed's UE pod, which restarts it:
#   kubectl -n open5gs patch deployment srsran-ue1 --patch-file examples/telemetry/ue-patch.yaml
# All of the testbed's subscribers are in the slice 1-000001. For others, narrow the wildcard and
# add two arguments for each slice. The wildcard leaves out ue0, which the pod makes even without a UE.
spec:
  template:
    metadata:
      labels: {slicebroker.io/probe: "true"}
      annotations: {kubectl.kubernetes.io/default-container: ue}
    spec:
      shareProcessNamespace: true # each UE's network namespace is a file in the container ue
      containers:
        - name: probe
          image: slicebroker:0.3.0 # CHANGE
          command: [slicebroker]
          args:
            - probe
            - --listen=:9464
            - --interface=1-000001=tun_srsue@/proc/*/root/run/netns/ue[1-9]*
            - --stream=1-000001=0.0.0.0:9000@/proc/*/root/run/netns/ue[1-9]*
          env: # lets `slicebroker model measure` drive the probe (docs/administrators/measuring.md)
            - name: SLICEBROKER_PROBE_TOKEN
              valueFrom: {secretKeyRef: {name: slicebroker-probe, key: token, optional: true}}
          ports:
            - {name: probe, containerPort: 9464}
          resources:
            requests: {cpu: 20m, memory: 40Mi}
            limits: {memory: 120Mi}
          securityContext:
            runAsUser: 0
            privileged: true # to enter the namespaces of the container ue, which is privileged too
            readOnlyRootFilesystem: true
  # The old pod has to go first: both would have the same N3 address.
  strategy: {type: Recreate, rollingUpdate: null}
