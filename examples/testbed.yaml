# The srsRAN, Open5GS and OvS testbed of github.com/sulaimanalmani/k8s_srsran_open5gs.
# Set the two addresses marked CHANGE, check the values marked CHECK, and create the Secrets
# (docs/administrators/install.md).
apiVersion: slicebroker.io/v1alpha1
kind: Substrate
metadata:
  name: testbed
spec:
  slotDuration: 1m
  maxDuration: 24h
  bookingHorizon: 168h
  pricing:
    policy: Tariff # a price list (docs/administrators/pricing.md); set your own rates
    rates:
      ran-cpu: {perHour: 0.5, per: "1"}
      transport: {perHour: 0.02, per: 1M}
      upf-cpu: {perHour: 0.5, per: "1"}
    maxSurge: 3 # a resource costs up to 3 times its rate as it fills; 1 keeps prices flat
    freeCancellation: 24h # before the start
  # All slices go through one cell. With the most users and resources that were measured, it
  # carried 30 Mbit/s in the median, and at least this much 95% of the time.
  cell:
    capacity: 26500k
  resources:
    - name: ran-cpu
      capacity: 8
      maxPerSlice: 4
      step: 100m
      enforcement:
        container:
          namespace: open5gs
          selector: {app: srsran, component: gnb}
          container: gnb
          method: Cgroup # the stock pods cannot be resized before Kubernetes 1.32
          base: 500m
    - name: transport
      capacity: 100M
      maxPerSlice: 40M
      step: 500k
      enforcement:
        bandwidth:
          method: Queue
          idleRate: 100k # for an endpoint that has no slice; 0 drops its traffic
          onos:
            url: http://onos.example:30081/onos/v1 # CHANGE
            deviceId: of:0000000000000050 # CHECK: the VM set-up has another
            credentialsSecret: {namespace: slicebroker, name: onos}
          ovsdb:
            address: ssl:transit.example:6640 # CHANGE
            port: eno1 # CHECK: likewise
            linkRate: 1G
            tlsSecret: {namespace: slicebroker, name: ovsdb}
    - name: upf-cpu
      capacity: 2
      maxPerSlice: 500m
      step: 50m
      enforcement:
        endpointUPF: true
  endpoints:
    - snssai: 1-000001
      dnn: internet
      match: {ipv4Src: 10.10.3.1/32}
      upf:
        namespace: open5gs
        selector: {app: open5gs, nf: upf, name: upf1}
        container: upf
        method: Cgroup
    - snssai: 2-000002
      dnn: streaming
      match: {ipv4Src: 10.10.3.2/32}
      upf:
        namespace: open5gs
        selector: {app: open5gs, nf: upf, name: upf2}
        container: upf
        method: Cgroup
---
apiVersion: slicebroker.io/v1alpha1
kind: SliceClass
metadata:
  name: video
spec:
  substrate: testbed
  model: srsran-throughput # sizes ran-cpu and transport
  fixed:
    upf-cpu: 200m
