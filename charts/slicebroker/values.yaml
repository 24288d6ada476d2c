image:
  repository: slicebroker # build it from the Dockerfile; none is published
  tag: "" # by default, the chart's appVersion
  pullPolicy: IfNotPresent
  pullSecrets: [] # names of existing Secrets

logFormat: text # or json

operator:
  replicas: 2 # one leads, the others stand by
  repairPeriod: 10s # how often targets are read back and drift is repaired
  leaseDuration: 10s # how long a standby waits for a silent leader
  keepFinished: "" # such as 168h: then Rejected and Completed requests are deleted
  ledgerFormat: null # set 2 before a rollback to 0.1 or 0.2: see docs/administrators/upgrading.md
  extraArgs: []
  env: []
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {memory: 1Gi}
  podAnnotations: {}
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []
  affinity: {} # by default, replicas prefer different nodes

# The node agent. Targets with the method Cgroup need it, and it confirms those with Resize.
agent:
  enabled: false
  image: # by default the operator's; the slim image is enough here
    repository: ""
    tag: ""
  cgroupRoot: /sys/fs/cgroup # on the node
  period: 5 # seconds between checks of the cgroups
  metrics: # how often each container is throttled, from which a boost tells what is short
    enabled: false
    port: 9465
  privileged: false # set it if SELinux or AppArmor keeps root from writing the cgroups
  resources:
    requests: {cpu: 10m, memory: 80Mi}
    limits: {memory: 160Mi}
  priorityClassName: ""
  nodeSelector: {}
  tolerations:
    - operator: Exists

# Keeps each slice's queue short, so that a download adds little delay. Targets with the method
# Queue need it. It runs in the host's network, with the capability NET_ADMIN.
shortQueues:
  enabled: false
  maxDelayMs: 60 # how long a full queue takes to drain
  ports: [] # besides those that `substrates` names
  resources:
    requests: {cpu: 10m, memory: 50Mi}
    limits: {memory: 120Mi}
  priorityClassName: ""
  nodeSelector: {} # only the switch's node needs it
  tolerations:
    - operator: Exists

# Web pages and the CAMARA API. Each call is made with the caller's own token. It serves plain
# HTTP on the Service slicebroker-portal, so put a proxy with TLS before it.
portal:
  enabled: false
  replicas: 1
  coverage: [] # for CAMARA: {latitude: 43.47, longitude: -80.54, radius: 800}, in metres
  camaraClasses: [] # CAMARA books the first of these that is open to the tenant
  resources:
    requests: {cpu: 50m, memory: 128Mi}
    limits: {memory: 1Gi}
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []

# Substrates and SliceClasses, as `name: spec`. values-testbed.yaml is a whole example.
substrates: {}
classes: {}

# The operator gets rights on the pods and Secrets that `substrates` names. For a Substrate that
# you apply yourself, list them here.
rbac:
  targetNamespaces: [] # namespaces whose pods it may read and resize
  secrets: [] # existing Secrets that it may read: {name: onos, namespace: slicebroker}

# Who may request slices, and who may see everything.
tenants: [] # {namespace: acme, subjects: [{kind: Group, name: acme}]}
viewers: [] # {kind: Group, name: noc}

# How many requests and quotes each of `tenants` may store. An entry's own `quota` overrides any
# of these, as in `quota: {requests: 20000}` or `quota: {enabled: false}`.
tenantQuota:
  enabled: true
  requests: 5000
  quotes: 200

# Your own models, as `model name: existing ConfigMap` with model.json and model.safetensors.
models: {}

monitoring:
  labels: {} # for the ServiceMonitor and the alerts, such as release: kube-prometheus-stack
  serviceMonitor:
    enabled: false
    interval: 30s
  alerts:
    enabled: false
  dashboard:
    enabled: false
    labels: {grafana_dashboard: "1"}
