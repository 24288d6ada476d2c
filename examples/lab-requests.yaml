# Two slices for the packet lab (examples/lab.yaml): one strict, and one that accepts some loss.
apiVersion: slicebroker.io/v1alpha1
kind: SliceRequest
metadata: {name: control, namespace: default}
spec:
  sliceClass: lab-stand-ins
  snssai: 1-000001
  value: 500
  duration: 30m
  users: 2
  sla: {maxPacketLossPercent: 1, maxDelayMs: 50, maxDegradationPercent: 5}
---
apiVersion: slicebroker.io/v1alpha1
kind: SliceRequest
metadata: {name: sensors, namespace: default}
spec:
  sliceClass: lab-stand-ins
  snssai: 2-000002
  value: 500
  duration: 30m
  users: 3
  sla: {maxPacketLossPercent: 10, maxDegradationPercent: 10}
