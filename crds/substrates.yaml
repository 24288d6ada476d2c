# Generated from slicebroker.api by `make generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: substrates.slicebroker.io
spec:
  group: slicebroker.io
  scope: Cluster
  names:
    kind: Substrate
    plural: substrates
    singular: substrate
    shortNames:
    - subst
  versions:
  - name: v1alpha1
    served: true
    storage: true
    additionalPrinterColumns:
    - name: Ready
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].status
      priority: 0
    - name: Booked
      type: string
      jsonPath: .status.conditions[?(@.type=="WithinCapacity")].reason
      priority: 0
    - name: Policy
      type: string
      jsonPath: .spec.pricing.policy
      priority: 0
    - name: Slices
      type: integer
      jsonPath: .status.reservations
      priority: 0
    - name: Use
      type: string
      jsonPath: .status.use
      priority: 0
    - name: Message
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].message
      priority: 1
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
      priority: 0
    schema:
      openAPIV3Schema:
        type: object
        description: The resources for sale, how they are priced and where they are enforced.
        required:
        - spec
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            description: The resources for sale, their prices and the endpoints.
            properties:
              slotDuration:
                default: 1m
                description: Time is sold in slots of this length. A slice holds every slot that it touches.
                maxLength: 60
                type: string
                x-kubernetes-validations:
                - message: must be a duration longer than zero, such as 90s, 30m or 1h30m
                  rule: self.matches('^([0-9]{1,9}([.][0-9]{1,3})?[dhms]){1,4}$') && self.matches('[1-9]')
              maxDuration:
                default: 24h
                description: The longest stay. In slots, this is the K of the price curve.
                maxLength: 60
                type: string
                x-kubernetes-validations:
                - message: must be a duration longer than zero, such as 90s, 30m or 1h30m
                  rule: self.matches('^([0-9]{1,9}([.][0-9]{1,3})?[dhms]){1,4}$') && self.matches('[1-9]')
              bookingHorizon:
                default: 168h
                description: How far ahead a slice may start.
                maxLength: 60
                type: string
                x-kubernetes-validations:
                - message: must be a duration longer than zero, such as 90s, 30m or 1h30m
                  rule: self.matches('^([0-9]{1,9}([.][0-9]{1,3})?[dhms]){1,4}$') && self.matches('[1-9]')
              pricing:
                description: How resources are priced. A unit is one maxPerSlice of a resource for one
                  slot.
                properties:
                  policy:
                    enum:
                    - OPA
                    - Adaptive
                    - FTA
                    - Greedy
                    - Tariff
                    type: string
                    default: OPA
                    description: 'Tariff: a price list, which is our advice. OPA: prices rise with use,
                      from zero. Adaptive: learned prices. FTA: one fixed price. Greedy: the floor, or
                      free.'
                  rates:
                    additionalProperties:
                      description: The list price of one resource.
                      properties:
                        perHour:
                          description: What an hour costs, for the amount `per`.
                          maximum: 1000000000000.0
                          minimum: 0
                          type: number
                        per:
                          minimum: 1
                          pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                          x-kubernetes-int-or-string: true
                          x-kubernetes-validations:
                          - message: must be a quantity above zero, such as 2, 1800m or 25M
                            rule: '!(self in [''0'', ''0.0'', ''0m'', ''0k'', ''0M'', ''0G'', ''0T'',
                              ''0Ki'', ''0Mi'', ''0Gi''])'
                          description: The amount that costs that much, such as 1M. For cores it may be
                            left out, and is 1.
                      required:
                      - perHour
                      type: object
                    maxProperties: 17
                    type: object
                    description: Under Tariff, the list price of each resource. One that is not listed
                      is free.
                  maxSurge:
                    maximum: 1000
                    minimum: 1
                    type: number
                    description: Under Tariff, how many times its list price a resource costs when it
                      is full. Default 1.
                  freeCancellation:
                    maxLength: 60
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration such as 0s or 1h30m
                      rule: self.matches('^([0-9]{1,9}([.][0-9]{1,3})?[dhms]){1,4}$')
                    description: A booking that is deleted at least this long before its start is refunded
                      in full.
                  freeChangesPerMonth:
                    minimum: 1
                    maximum: 100000
                    type: integer
                    description: After this many free cancellations and moves in a month, a namespace's
                      new bookings are not refundable, and it can postpone none within freeCancellation
                      of its start. Default 10.
                  refunds:
                    description: The time that is refunded pro rata when a slice ends.
                    properties:
                      notEnforced:
                        type: boolean
                        description: Refund the time for which the slice was not enforced.
                      slaMissed:
                        type: boolean
                        description: Refund the time for which it missed its SLA, beyond its maxDegradationPercent.
                    type: object
                  charge:
                    enum:
                    - Offer
                    - Price
                    type: string
                    description: 'What an admitted slice pays. Offer, the default: its whole offer. Price:
                      the minimum offer that a quote gives, so that its own offer is only a ceiling. Tariff
                      always charges the price.'
                  floorPerHour:
                    maximum: 1000000000000.0
                    minimum: 0
                    type: number
                    description: The least price of one maxPerSlice of any resource for an hour. Not under
                      Tariff.
                  ceilingPerHour:
                    exclusiveMinimum: true
                    maximum: 1000000000000.0
                    type: number
                    description: The highest price of one maxPerSlice of any resource for an hour. Not
                      under Tariff.
                    minimum: 0
                  minValueDensity:
                    default: 0.045
                    description: 'L: the lowest offer per unit that is expected.'
                    maximum: 1000000000000.0
                    minimum: 1.0e-09
                    type: number
                  maxValueDensity:
                    default: 188.5
                    description: 'U: the highest offer per unit that is expected.'
                    maximum: 1000000000000.0
                    minimum: 1.0e-09
                    type: number
                  maxImbalance:
                    default: 6
                    description: 'V: the most that a slice''s units in all may be over those of its least
                      used resource.'
                    maximum: 1000000.0
                    minimum: 1
                    type: number
                  sigma:
                    default: 1
                    description: 'σ: how many times the optimum an allocation may cost. An offer must
                      cover cost / σ.'
                    maximum: 100
                    minimum: 1
                    type: number
                type: object
                x-kubernetes-validations:
                - message: minValueDensity must not be above maxValueDensity
                  rule: self.minValueDensity <= self.maxValueDensity
                default:
                  policy: OPA
                  minValueDensity: 0.045
                  maxValueDensity: 188.5
                  maxImbalance: 6
                  sigma: 1
              allocator:
                enum:
                - Frontier
                - RAA
                type: string
                default: Frontier
                description: Frontier searches the step lattice and certifies its answer. RAA is the paper's
                  descent.
              resources:
                description: The resources for sale.
                items:
                  description: One resource for sale. Amounts are cores for CPU and bit/s for bandwidth.
                  properties:
                    name:
                      description: Its name.
                      maxLength: 63
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                      type: string
                    capacity:
                      description: The most that all slices together may hold in any slot.
                      minimum: 1
                      pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                      x-kubernetes-int-or-string: true
                      x-kubernetes-validations:
                      - message: must be a quantity above zero, such as 2, 1800m or 25M
                        rule: '!(self in [''0'', ''0.0'', ''0m'', ''0k'', ''0M'', ''0G'', ''0T'', ''0Ki'',
                          ''0Mi'', ''0Gi''])'
                    maxPerSlice:
                      description: The most that one slice may hold.
                      minimum: 1
                      pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                      x-kubernetes-int-or-string: true
                      x-kubernetes-validations:
                      - message: must be a quantity above zero, such as 2, 1800m or 25M
                        rule: '!(self in [''0'', ''0.0'', ''0m'', ''0k'', ''0M'', ''0G'', ''0T'', ''0Ki'',
                          ''0Mi'', ''0Gi''])'
                    step:
                      description: Allocations are multiples of this. For CPU, use a multiple of 10m.
                      minimum: 1
                      pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                      x-kubernetes-int-or-string: true
                      x-kubernetes-validations:
                      - message: must be a quantity above zero, such as 2, 1800m or 25M
                        rule: '!(self in [''0'', ''0.0'', ''0m'', ''0k'', ''0M'', ''0G'', ''0T'', ''0Ki'',
                          ''0Mi'', ''0Gi''])'
                    enforcement:
                      description: Where the resource is enforced. Without it, the resource is only booked.
                      properties:
                        container:
                          description: One container that all slices share, such as the gNB.
                          properties:
                            namespace:
                              description: The namespace of the pod.
                              maxLength: 63
                              pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                              type: string
                            selector:
                              additionalProperties:
                                maxLength: 128
                                pattern: ^[A-Za-z0-9][-A-Za-z0-9_.:]*$
                                type: string
                              description: Labels that pick the pod.
                              maxProperties: 16
                              minProperties: 1
                              type: object
                            container:
                              description: The name of the container.
                              maxLength: 63
                              pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                              type: string
                            method:
                              enum: &id002
                              - Resize
                              - Cgroup
                              type: string
                              default: Resize
                              description: Resize changes the pod in place. Cgroup has the node agent
                                write the container's cgroup.
                            base:
                              default: '0'
                              description: Cores on top of the slices' own. With none, an unused container
                                has its original limit.
                              minimum: 0
                              pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                              x-kubernetes-int-or-string: true
                          required: &id003
                          - namespace
                          - selector
                          - container
                          type: object
                        endpointUPF:
                          default: false
                          description: The UPF of the slice's endpoint.
                          type: boolean
                        bandwidth:
                          description: 'A rate on a switch for each endpoint: the sum over the active
                            slices that hold it.'
                          properties:
                            method:
                              enum:
                              - Queue
                              - Meter
                              type: string
                              description: Queue guarantees and caps the rate. Meter needs only ONOS,
                                and only caps it.
                            onos:
                              description: The ONOS controller that programs the switch.
                              properties:
                                url:
                                  description: The root of its REST API, ending in /onos/v1.
                                  maxLength: 256
                                  pattern: ^https?://[^/@?# ]+(/[^@?# ]*)?$
                                  type: string
                                deviceId:
                                  description: The switch, such as of:0000000000000050.
                                  maxLength: 128
                                  pattern: ^[A-Za-z0-9][-A-Za-z0-9_.:]*$
                                  type: string
                                credentialsSecret:
                                  description: A Secret with the keys username and password, and ca.crt
                                    for a private https CA.
                                  properties:
                                    namespace:
                                      description: Its namespace.
                                      maxLength: 63
                                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                                      type: string
                                    name:
                                      description: Its name.
                                      maxLength: 253
                                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                                      type: string
                                  required: &id001
                                  - namespace
                                  - name
                                  type: object
                                priority:
                                  default: 40002
                                  description: The priority of the slices' flows.
                                  minimum: 1
                                  maximum: 65535
                                  type: integer
                              required:
                              - url
                              - deviceId
                              - credentialsSecret
                              type: object
                            ovsdb:
                              description: The switch's database, which holds the queues.
                              properties:
                                address:
                                  description: unix:PATH, tcp:HOST:PORT or ssl:HOST:PORT.
                                  maxLength: 256
                                  pattern: ^(unix:/.+|(tcp|ssl):[^ ,]+:[0-9]{1,5})$
                                  type: string
                                port:
                                  description: The port whose egress is shaped. It must be a real device,
                                    not a tunnel.
                                  maxLength: 128
                                  pattern: ^[A-Za-z0-9][-A-Za-z0-9_.:]*$
                                  type: string
                                linkRate:
                                  default: 1G
                                  description: The rate of that port, in bit/s. The capacity and its overhead
                                    must fit in it.
                                  minimum: 1
                                  pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                                  x-kubernetes-int-or-string: true
                                  x-kubernetes-validations:
                                  - message: must be a quantity above zero, such as 2, 1800m or 25M
                                    rule: '!(self in [''0'', ''0.0'', ''0m'', ''0k'', ''0M'', ''0G'',
                                      ''0T'', ''0Ki'', ''0Mi'', ''0Gi''])'
                                tlsSecret:
                                  description: 'For ssl: a Secret with the keys tls.crt, tls.key and ca.crt.'
                                  properties:
                                    namespace:
                                      description: Its namespace.
                                      maxLength: 63
                                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                                      type: string
                                    name:
                                      description: Its name.
                                      maxLength: 253
                                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                                      type: string
                                  required: *id001
                                  type: object
                                allowUserspaceDatapath:
                                  type: boolean
                                  description: Accept a bridge that ignores set_queue, because something
                                    else fills the queues.
                              required:
                              - address
                              - port
                              type: object
                            overheadPercent:
                              default: 0
                              description: Added to each rate on the switch, for tunnel headers.
                              maximum: 200
                              minimum: 0
                              type: number
                            direction:
                              enum:
                              - Downlink
                              - Uplink
                              type: string
                              description: Uplink limits the packets of each endpoint's uplinkMatch, and
                                Downlink those of its match. Without it, Downlink.
                            idleRate:
                              minimum: 0
                              pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                              x-kubernetes-int-or-string: true
                              description: The rate of an endpoint that has no slice, in bit/s, on top
                                of the capacity. 0 drops its traffic. Without it, such an endpoint has
                                no limit.
                          required:
                          - method
                          - onos
                          type: object
                          x-kubernetes-validations:
                          - message: 'the method Queue needs ovsdb: ONOS cannot set a queue''s rate'
                            rule: self.method != 'Queue' || has(self.ovsdb)
                      type: object
                      x-kubernetes-validations:
                      - message: 'give exactly one of container, endpointUPF: true and bandwidth'
                        rule: '[has(self.container), self.endpointUPF, has(self.bandwidth)].exists_one(x,
                          x)'
                  required:
                  - name
                  - capacity
                  - maxPerSlice
                  - step
                  type: object
                maxItems: 16
                minItems: 1
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              endpoints:
                description: The S-NSSAIs that slices are put on.
                items:
                  description: An S-NSSAI that is deployed in the core.
                  properties:
                    snssai:
                      description: Its S-NSSAI, such as "1-000001".
                      maxLength: 12
                      type: string
                      x-kubernetes-validations:
                      - message: 'must be an S-NSSAI such as 1-000001 or 1-0x1: an SST up to 255, then
                          six hex digits if it has an SD'
                        rule: self.matches('^(25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9])(-([0-9A-Fa-f]{6}|0[xX][0-9A-Fa-f]{1,6}))?$')
                    dnn:
                      maxLength: 63
                      pattern: ^[A-Za-z0-9]([-A-Za-z0-9.]*[A-Za-z0-9])?$
                      type: string
                      description: The data network that devices ask for on it, such as internet.
                    upf:
                      description: Its UPF.
                      properties:
                        namespace:
                          description: The namespace of the pod.
                          maxLength: 63
                          pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                          type: string
                        selector:
                          additionalProperties:
                            maxLength: 128
                            pattern: ^[A-Za-z0-9][-A-Za-z0-9_.:]*$
                            type: string
                          description: Labels that pick the pod.
                          maxProperties: 16
                          minProperties: 1
                          type: object
                        container:
                          description: The name of the container.
                          maxLength: 63
                          pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                          type: string
                        method:
                          enum: *id002
                          type: string
                          default: Resize
                          description: Resize changes the pod in place. Cgroup has the node agent write
                            the container's cgroup.
                        base:
                          default: '0'
                          description: Cores on top of the slices' own. With none, an unused container
                            has its original limit.
                          minimum: 0
                          pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                          x-kubernetes-int-or-string: true
                      required: *id003
                      type: object
                    match:
                      description: How the switch tells this endpoint's packets from others. No two matches
                        may overlap.
                      properties:
                        ipv4Src:
                          maxLength: 18
                          pattern: ^[0-9]{1,3}([.][0-9]{1,3}){3}(/[0-9]{1,2})?$
                          type: string
                          description: The source address or prefix, such as the UPF's N3 address.
                        ipv4Dst:
                          maxLength: 18
                          pattern: ^[0-9]{1,3}([.][0-9]{1,3}){3}(/[0-9]{1,2})?$
                          type: string
                          description: The destination address or prefix.
                        udpDst:
                          minimum: 1
                          maximum: 65535
                          type: integer
                          description: The UDP destination port.
                      type: object
                      x-kubernetes-validations: &id004
                      - message: give ipv4Src or ipv4Dst
                        rule: has(self.ipv4Src) || has(self.ipv4Dst)
                    uplinkMatch:
                      description: The packets that its devices send, such as those to the UPF's N3 address.
                      properties:
                        ipv4Src:
                          maxLength: 18
                          pattern: ^[0-9]{1,3}([.][0-9]{1,3}){3}(/[0-9]{1,2})?$
                          type: string
                          description: The source address or prefix, such as the UPF's N3 address.
                        ipv4Dst:
                          maxLength: 18
                          pattern: ^[0-9]{1,3}([.][0-9]{1,3}){3}(/[0-9]{1,2})?$
                          type: string
                          description: The destination address or prefix.
                        udpDst:
                          minimum: 1
                          maximum: 65535
                          type: integer
                          description: The UDP destination port.
                      type: object
                      x-kubernetes-validations: *id004
                    shared:
                      default: false
                      description: Whether several slices may hold it at once. They then share one rate
                        and one UPF limit.
                      type: boolean
                    namespaces:
                      description: 'The namespaces that may use it. Empty: all.'
                      items:
                        maxLength: 63
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                        type: string
                      maxItems: 256
                      type: array
                  required:
                  - snssai
                  type: object
                maxItems: 256
                minItems: 1
                type: array
                x-kubernetes-list-map-keys:
                - snssai
                x-kubernetes-list-type: map
              quotas:
                description: Caps on what namespaces hold and spend.
                items:
                  description: Caps on what one namespace holds and spends.
                  properties:
                    namespace:
                      description: The namespace. "*" gives each namespace the caps that it has no entry
                        of its own for.
                      maxLength: 63
                      pattern: ^([*]|[a-z0-9]([-a-z0-9]*[a-z0-9])?)$
                      type: string
                    maxSharePercent:
                      maximum: 100
                      minimum: 0
                      type: number
                      description: The most it may hold of each resource's capacity in any slot, in percent.
                    budgetPerMonth:
                      maximum: 1000000000000.0
                      minimum: 0
                      type: number
                      description: The most it may be charged in a calendar month in UTC, after refunds
                        and credits.
                  required:
                  - namespace
                  type: object
                maxItems: 256
                type: array
                x-kubernetes-list-map-keys:
                - namespace
                x-kubernetes-list-type: map
              telemetry:
                description: How to measure what slices get. Without it, nothing is measured or boosted.
                properties:
                  prometheus:
                    description: The Prometheus that holds the measurements, or another server with its
                      query API.
                    properties:
                      url:
                        description: Its address, without /api/v1.
                        maxLength: 256
                        pattern: ^https?://[^/@?# ]+(/[^@?# ]*)?$
                        type: string
                      credentialsSecret:
                        description: A Secret with the key token, or username and password, and ca.crt
                          for a private https CA.
                        properties:
                          namespace:
                            description: Its namespace.
                            maxLength: 63
                            pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                            type: string
                          name:
                            description: Its name.
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                            type: string
                        required: *id001
                        type: object
                      timeout:
                        maxLength: 60
                        type: string
                        x-kubernetes-validations:
                        - message: must be a duration longer than zero, such as 90s, 30m or 1h30m
                          rule: self.matches('^([0-9]{1,9}([.][0-9]{1,3})?[dhms]){1,4}$') && self.matches('[1-9]')
                        description: How long one query may take. Without it, 5s.
                      headers:
                        additionalProperties:
                          maxLength: 1024
                          pattern: ^[!-~]([ -~]*[!-~])?$
                          type: string
                        maxProperties: 16
                        type: object
                        description: Sent with each query, such as X-Scope-OrgID for Mimir. A login belongs
                          in the Secret.
                      params:
                        additionalProperties:
                          maxLength: 1024
                          pattern: ^[!-~]([ -~]*[!-~])?$
                          type: string
                        maxProperties: 16
                        type: object
                        description: Added to the URL of each query, such as dedup for Thanos. Quote the
                          values in YAML.
                      acceptWarnings:
                        type: boolean
                        description: Use an answer even if the server says that it may be partial, as
                          when a replica is down.
                    required:
                    - url
                    type: object
                  interval:
                    maxLength: 60
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration longer than zero, such as 90s, 30m or 1h30m
                      rule: self.matches('^([0-9]{1,9}([.][0-9]{1,3})?[dhms]){1,4}$') && self.matches('[1-9]')
                    description: The time between two polls. Without it, 10s.
                  window:
                    maxLength: 60
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration longer than zero, such as 90s, 30m or 1h30m
                      rule: self.matches('^([0-9]{1,9}([.][0-9]{1,3})?[dhms]){1,4}$') && self.matches('[1-9]')
                    description: The stretch of time that one answer describes. Without it, three intervals.
                  maxAge:
                    maxLength: 60
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration longer than zero, such as 90s, 30m or 1h30m
                      rule: self.matches('^([0-9]{1,9}([.][0-9]{1,3})?[dhms]){1,4}$') && self.matches('[1-9]')
                    description: Older data counts as missing. Without it, 1m or three intervals, whichever
                      is longer.
                  endpointLabel:
                    maxLength: 128
                    pattern: ^[A-Za-z_][A-Za-z0-9_]*$
                    type: string
                    description: The label whose value is the S-NSSAI that a series is about. Without
                      it, snssai.
                  endpointAliases:
                    additionalProperties:
                      maxLength: 12
                      type: string
                      x-kubernetes-validations:
                      - message: 'must be an S-NSSAI such as 1-000001 or 1-0x1: an SST up to 255, then
                          six hex digits if it has an SD'
                        rule: self.matches('^(25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9])(-([0-9A-Fa-f]{6}|0[xX][0-9A-Fa-f]{1,6}))?$')
                    maxProperties: 512
                    type: object
                    description: Other values of that label, such as the name of a UPF, each with the
                      S-NSSAI it means.
                  idlePercent:
                    maximum: 100
                    minimum: 0
                    type: number
                    description: A slice that sends less than this share of its booked traffic is idle.
                      Without it, 25.
                  queries:
                    description: PromQL. Each query gives one series for each endpoint. $window stands
                      for the window.
                    properties:
                      throughputMbps:
                        maxLength: 4096
                        minLength: 1
                        type: string
                        description: What all users of the endpoint receive together, in Mbit/s.
                      offeredMbps:
                        maxLength: 4096
                        minLength: 1
                        type: string
                        description: What is sent to them before any limit, in Mbit/s. It tells idle from
                          starved.
                      uplinkMbps:
                        maxLength: 4096
                        minLength: 1
                        type: string
                        description: What all users of the endpoint upload together, as it leaves the
                          UPF, in Mbit/s. It tells an upload from a download that is held back.
                      uplinkOfferedMbps:
                        maxLength: 4096
                        minLength: 1
                        type: string
                        description: What they send before any limit, in Mbit/s.
                      users:
                        maxLength: 4096
                        minLength: 1
                        type: string
                        description: The number of active users. Without it, the number that was booked.
                      packetLossPercent:
                        maxLength: 4096
                        minLength: 1
                        type: string
                        description: The share of packets that are lost, in percent.
                      delayMs:
                        maxLength: 4096
                        minLength: 1
                        type: string
                        description: The mean packet delay, in milliseconds.
                      jitterMs:
                        maxLength: 4096
                        minLength: 1
                        type: string
                        description: The standard deviation of packet delay, in milliseconds.
                      ageSeconds:
                        maxLength: 4096
                        minLength: 1
                        type: string
                        description: The age of the endpoint's data, for an exporter that goes on showing
                          its last values.
                    type: object
                  shortage:
                    items:
                      description: How to tell that a resource holds traffic back.
                      properties:
                        resource:
                          description: The name of the resource.
                          maxLength: 63
                          pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                          type: string
                        query:
                          description: PromQL for a share from 0 to 1, such as that of throttled CPU periods.
                            A series without the endpoint label is about something that all endpoints
                            share, such as the gNB.
                          maxLength: 4096
                          minLength: 1
                          type: string
                        thresholdPercent:
                          exclusiveMinimum: true
                          maximum: 100
                          type: number
                          description: Below this share the resource is not short. Without it, 10.
                          minimum: 0
                      required:
                      - resource
                      - query
                      type: object
                    maxItems: 16
                    type: array
                    x-kubernetes-list-map-keys:
                    - resource
                    x-kubernetes-list-type: map
                    description: 'A query for each CPU resource that may be boosted. Bandwidth needs none:
                      it is short when the throughput comes close to the rate.'
                  boost:
                    description: Lending unsold capacity to slices that miss their SLA.
                    properties:
                      enabled:
                        description: Whether to lend. Switching it off takes every boost back.
                        type: boolean
                      holdFor:
                        maxLength: 60
                        type: string
                        x-kubernetes-validations:
                        - message: must be a duration longer than zero, such as 90s, 30m or 1h30m
                          rule: self.matches('^([0-9]{1,9}([.][0-9]{1,3})?[dhms]){1,4}$') && self.matches('[1-9]')
                        description: How long a boost must look unneeded before a part of it goes back.
                          Without it, 1m.
                      reclaimAhead:
                        maxLength: 60
                        type: string
                        x-kubernetes-validations:
                        - message: must be a duration longer than zero, such as 90s, 30m or 1h30m
                          rule: self.matches('^([0-9]{1,9}([.][0-9]{1,3})?[dhms]){1,4}$') && self.matches('[1-9]')
                        description: How long before a booked slice starts its room is taken back. Without
                          it, 30s.
                    required:
                    - enabled
                    type: object
                required:
                - prometheus
                - queries
                type: object
              cell:
                description: A radio cell that all slices share. Each books its promised rate there, as
                  `cell`.
                properties:
                  capacity:
                    description: The most that all slices together may be promised in any slot, in bit/s.
                    minimum: 1
                    pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: must be a quantity above zero, such as 2, 1800m or 25M
                      rule: '!(self in [''0'', ''0.0'', ''0m'', ''0k'', ''0M'', ''0G'', ''0T'', ''0Ki'',
                        ''0Mi'', ''0Gi''])'
                required:
                - capacity
                type: object
              core:
                description: The 5G core. Without it, an administrator subscribes the devices by hand.
                properties:
                  open5gs:
                    description: An Open5GS core. The operator subscribes each slice's devices to the
                      slice's S-NSSAI.
                    properties:
                      databaseSecret:
                        description: A Secret whose key uri is the subscriber database's, such as mongodb://HOST/open5gs.
                        properties:
                          namespace:
                            description: Its namespace.
                            maxLength: 63
                            pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                            type: string
                          name:
                            description: Its name.
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                            type: string
                        required: *id001
                        type: object
                      subscribeAhead:
                        maxLength: 60
                        type: string
                        x-kubernetes-validations:
                        - message: must be a duration longer than zero, such as 90s, 30m or 1h30m
                          rule: self.matches('^([0-9]{1,9}([.][0-9]{1,3})?[dhms]){1,4}$') && self.matches('[1-9]')
                        description: How long before a slice starts its devices are subscribed, if no
                          other tenant then holds the endpoint. Without it, 30s.
                      sessions:
                        description: How the operator sees and ends the devices' sessions. Without it,
                          they outlast the slice.
                        properties:
                          amfUrl:
                            description: The AMF's service-based interface (SBI). The operator has it
                              deregister devices.
                            maxLength: 256
                            pattern: ^https?://[^/@?# ]+(/[^@?# ]*)?$
                            type: string
                          smfs:
                            items:
                              description: The SMF that serves an endpoint.
                              properties:
                                snssai:
                                  description: The endpoint.
                                  maxLength: 12
                                  type: string
                                  x-kubernetes-validations:
                                  - message: 'must be an S-NSSAI such as 1-000001 or 1-0x1: an SST up
                                      to 255, then six hex digits if it has an SD'
                                    rule: self.matches('^(25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9])(-([0-9A-Fa-f]{6}|0[xX][0-9A-Fa-f]{1,6}))?$')
                                metricsUrl:
                                  description: The SMF's metrics server, such as http://smf1:9090, without
                                    /metrics.
                                  maxLength: 256
                                  pattern: ^https?://[^/@?# ]+(/[^@?# ]*)?$
                                  type: string
                              required:
                              - snssai
                              - metricsUrl
                              type: object
                            maxItems: 256
                            type: array
                            x-kubernetes-list-map-keys:
                            - snssai
                            x-kubernetes-list-type: map
                            description: For each endpoint, the SMF that reports its sessions. Several
                              may name the same one.
                        required:
                        - amfUrl
                        type: object
                    required:
                    - databaseSecret
                    type: object
                required:
                - open5gs
                type: object
              devices:
                items:
                  description: The SIMs of one tenant.
                  properties:
                    namespace:
                      description: The tenant's namespace.
                      maxLength: 63
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                      type: string
                    imsiPrefixes:
                      description: Every IMSI that starts with one of these is the tenant's. Quote them
                        in YAML.
                      items:
                        maxLength: 15
                        pattern: ^[0-9]{1,15}$
                        type: string
                      maxItems: 256
                      minItems: 1
                      type: array
                  required:
                  - namespace
                  - imsiPrefixes
                  type: object
                maxItems: 256
                type: array
                x-kubernetes-list-map-keys:
                - namespace
                x-kubernetes-list-type: map
                description: Which SIMs belong to which tenant. A request can name only its own namespace's.
              maintenance:
                items:
                  description: A period in which only a share of each capacity can be sold.
                  properties:
                    name:
                      description: Its name, which tenants see.
                      maxLength: 63
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                      type: string
                    startTime:
                      description: When it starts. It takes every slot that it touches.
                      maxLength: 40
                      type: string
                      x-kubernetes-validations:
                      - message: must be a time such as 2027-01-10T18:00:00Z, with its time zone
                        rule: self.matches('^[0-9]{4}-(0[1-9]|1[0-2])-(0[1-9]|[12][0-9]|3[01])[Tt ]([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9]([.,][0-9]+)?)?
                          ?([Zz]|[-+]([01]?[0-9]|2[0-3])(:?[0-5][0-9])?)$')
                    endTime:
                      description: When it ends.
                      maxLength: 40
                      type: string
                      x-kubernetes-validations:
                      - message: must be a time such as 2027-01-10T18:00:00Z, with its time zone
                        rule: self.matches('^[0-9]{4}-(0[1-9]|1[0-2])-(0[1-9]|[12][0-9]|3[01])[Tt ]([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9]([.,][0-9]+)?)?
                          ?([Zz]|[-+]([01]?[0-9]|2[0-3])(:?[0-5][0-9])?)$')
                    capacityPercent:
                      maximum: 100
                      minimum: 0
                      type: number
                      description: The share of each capacity that can still be sold, in percent. Default
                        0.
                    bookedSlices:
                      enum:
                      - Keep
                      - End
                      type: string
                      description: 'What becomes of the slices that are booked beyond that share. Keep,
                        the default: their tenants are warned. End: they end when it starts, and their
                        lost time is refunded at once.'
                  required:
                  - name
                  - startTime
                  - endTime
                  type: object
                  x-kubernetes-validations:
                  - message: endTime must be after startTime
                    rule: '!self.startTime.matches(''^.{10}T.{8}(Z|[-+]..:..)$'') || !self.endTime.matches(''^.{10}T.{8}(Z|[-+]..:..)$'')
                      || timestamp(self.startTime) < timestamp(self.endTime)'
                maxItems: 256
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
                description: The periods in which less can be sold, or nothing.
            required:
            - resources
            - endpoints
            type: object
          status:
            description: Use and prices now.
            properties:
              resources:
                description: Use and price per resource.
                items:
                  description: One resource in the current slot.
                  properties:
                    name:
                      description: Its name.
                      type: string
                    capacity:
                      description: Its capacity.
                      minimum: 0
                      pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                      x-kubernetes-int-or-string: true
                    used:
                      description: The amount that slices hold.
                      minimum: 0
                      pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                      x-kubernetes-int-or-string: true
                    price:
                      description: The price of one maxPerSlice for one slot.
                      type: number
                    pricePerHour:
                      type: number
                      description: The same as the price of an hour, for the amount `per`.
                    per:
                      minimum: 0
                      pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                      x-kubernetes-int-or-string: true
                      description: The amount of the resource's rate under Tariff, and otherwise its maxPerSlice.
                  required: &id005
                  - name
                  - capacity
                  - used
                  - price
                  type: object
                type: array
              cell:
                description: The rate that is promised in the shared cell, and the price of the whole
                  cell for a slot.
                properties:
                  name:
                    description: Its name.
                    type: string
                  capacity:
                    description: Its capacity.
                    minimum: 0
                    pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                    x-kubernetes-int-or-string: true
                  used:
                    description: The amount that slices hold.
                    minimum: 0
                    pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                    x-kubernetes-int-or-string: true
                  price:
                    description: The price of one maxPerSlice for one slot.
                    type: number
                  pricePerHour:
                    type: number
                    description: The same as the price of an hour, for the amount `per`.
                  per:
                    minimum: 0
                    pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                    x-kubernetes-int-or-string: true
                    description: The amount of the resource's rate under Tariff, and otherwise its maxPerSlice.
                required: *id005
                type: object
              use:
                type: string
                description: The use of all resources in one line.
              reservations:
                description: The number of slices that are running or booked.
                type: integer
              alpha:
                type: number
                description: 'α: the steepness of OPA''s price curve.'
              competitiveRatio:
                type: number
                description: The policy's worst-case bound on the best possible value over the admitted,
                  if any.
              conflicts:
                items:
                  description: A period in which more is booked than the capacity, or than a maintenance
                    window leaves.
                  properties:
                    maintenance:
                      type: string
                      description: The name of the maintenance window. Absent if a capacity was lowered.
                    startTime:
                      description: When the period starts.
                      format: date-time
                      maxLength: 40
                      type: string
                    endTime:
                      description: When it ends.
                      format: date-time
                      maxLength: 40
                      type: string
                    resources:
                      description: The resources of which too much is booked.
                      items:
                        type: string
                      type: array
                    slices:
                      description: The first 50 of the slices that hold those resources then, as namespace/name.
                      items:
                        type: string
                      type: array
                    count:
                      description: How many such slices there are.
                      type: integer
                  required:
                  - startTime
                  - endTime
                  - resources
                  - slices
                  - count
                  type: object
                type: array
                description: The first 20 periods in which too much is booked, with their slices.
              conditions:
                items:
                  description: One aspect of the current state.
                  properties:
                    type:
                      description: Which aspect this is.
                      type: string
                    status:
                      description: Whether it holds.
                      enum:
                      - 'True'
                      - 'False'
                      - Unknown
                      type: string
                    reason:
                      description: Why, in one word.
                      type: string
                    message:
                      description: Why, in a sentence.
                      type: string
                    lastTransitionTime:
                      description: When the status last changed.
                      format: date-time
                      maxLength: 40
                      type: string
                    observedGeneration:
                      type: integer
                      description: The generation of the spec that was looked at.
                  required:
                  - type
                  - status
                  - reason
                  - message
                  - lastTransitionTime
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
                description: 'Ready: new slices can be admitted; otherwise Stalled or Reconciling. WithinCapacity:
                  there is no conflict. Measuring: with telemetry, every query is answered.'
              observedGeneration:
                type: integer
                description: The generation of the spec that this status is about.
            type: object
            x-kubernetes-map-type: atomic
            default:
              conditions:
              - type: Ready
                status: Unknown
                reason: NotSeenYet
                message: The operator has not seen it yet.
                lastTransitionTime: '1971-01-01T00:00:00Z'
                observedGeneration: 0
    subresources:
      status: {}
