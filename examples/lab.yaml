# The packet lab (docs/researchers/lab.md).
# `make lab` applies this with the two addresses filled in.
apiVersion: slicebroker.io/v1alpha1
kind: Substrate
metadata:
  name: lab
spec:
  slotDuration: 1s
  maxDuration: 1h
  bookingHorizon: 1h
  pricing:
    policy: OPA
    minValueDensity: 0.001
    maxValueDensity: 3
  resources:
    - name: upf-cpu
      capacity: 500m
      maxPerSlice: 200m
      step: 10m
      enforcement:
        endpointUPF: true
    - name: transport
      capacity: 20M
      maxPerSlice: 8M
      step: 100k
      enforcement:
        bandwidth:
          method: Queue # or Meter
          onos:
            url: http://onos.example/onos/v1
            deviceId: of:0000000000000050
            credentialsSecret: {namespace: slicebroker, name: onos}
          ovsdb:
            address: unix:/example/db.sock
            port: eno1
            allowUserspaceDatapath: true # the lab fills the queues with a tc filter
    - name: ran-cpu
      capacity: 1
      maxPerSlice: 400m
      step: 10m
      enforcement:
        container:
          namespace: open5gs
          selector: {app: srsran, component: gnb}
          container: gnb
          method: Cgroup
  endpoints:
    - snssai: 1-000001
      match: {ipv4Src: 10.10.3.1/32}
      upf: {namespace: open5gs, selector: {nf: upf, name: upf1}, container: upf, method: Cgroup}
    - snssai: 2-000002
      match: {ipv4Src: 10.10.3.2/32}
      upf: {namespace: open5gs, selector: {nf: upf, name: upf2}, container: upf, method: Cgroup}
    - snssai: 3-000003
      match: {ipv4Src: 10.10.3.3/32}
      upf: {namespace: open5gs, selector: {nf: upf, name: upf3}, container: upf, method: Cgroup}
---
# lab-chain is a model of the lab's STAND-IN UPF and gNB. It says nothing about srsRAN or Open5GS.
apiVersion: slicebroker.io/v1alpha1
kind: SliceClass
metadata:
  name: lab-stand-ins
spec:
  substrate: lab
  model: lab-chain
  traffic: {rateMbps: 0.5, packetBytes: 1250} # of one user; the model knows 1 to 7 of these
