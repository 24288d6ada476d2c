---
# Generated from slicebroker.api by `make generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Delete=false
  name: slicerequests.slicebroker.io
spec:
  group: slicebroker.io
  scope: Namespaced
  names:
    kind: SliceRequest
    plural: slicerequests
    singular: slicerequest
    shortNames:
    - slice
    - slices
    - sr
  versions:
  - name: v1alpha1
    served: true
    storage: true
    additionalPrinterColumns:
    - name: Class
      type: string
      jsonPath: .spec.sliceClass
      priority: 0
    - name: Phase
      type: string
      jsonPath: .status.phase
      priority: 0
    - name: Reason
      type: string
      jsonPath: .status.reason
      priority: 0
    - name: Starts
      type: string
      jsonPath: .status.decision.startTime
      priority: 0
    - name: Ends
      type: string
      jsonPath: .status.endTime
      priority: 0
    - name: Charge
      type: number
      jsonPath: .status.decision.charge
      priority: 0
    - name: S-NSSAI
      type: string
      jsonPath: .status.decision.snssai
      priority: 0
    - name: Offer
      type: number
      jsonPath: .spec.value
      priority: 1
    - name: Refund
      type: number
      jsonPath: .status.report.refund
      priority: 1
    - name: SLA met
      type: string
      jsonPath: .status.conditions[?(@.type=="SLAMet")].status
      priority: 1
    - name: Replaced by
      type: string
      jsonPath: .status.replacedBy
      priority: 1
    - name: Message
      type: string
      jsonPath: .status.message
      priority: 1
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
      priority: 0
    schema:
      openAPIV3Schema:
        type: object
        description: 'A tenant''s request for a network slice: an SLA, a period and an offer.'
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
            description: 'The SLA, the period and the offer. It cannot be changed: apply one that replaces
              it.'
            properties:
              sliceClass:
                description: The name of a SliceClass.
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                type: string
              value:
                description: The offer for the whole period. Where the Substrate charges the price, the
                  most to pay.
                exclusiveMinimum: true
                maximum: 1000000000000000.0
                type: number
                minimum: 0
              duration:
                description: How long the slice lasts, such as 30m or 1h30m.
                maxLength: 60
                type: string
                x-kubernetes-validations:
                - message: must be a duration longer than zero, such as 90s, 30m or 1h30m
                  rule: self.matches('^([0-9]{1,9}([.][0-9]{1,3})?[dhms]){1,4}$') && self.matches('[1-9]')
              startTime:
                maxLength: 40
                type: string
                x-kubernetes-validations:
                - message: must be a time such as 2027-01-10T18:00:00Z, with its time zone
                  rule: self.matches('^[0-9]{4}-(0[1-9]|1[0-2])-(0[1-9]|[12][0-9]|3[01])[Tt ]([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9]([.,][0-9]+)?)?
                    ?([Zz]|[-+]([01]?[0-9]|2[0-3])(:?[0-5][0-9])?)$')
                description: When the slice starts. Without it, at once.
              latestStartTime:
                maxLength: 40
                type: string
                x-kubernetes-validations:
                - message: must be a time such as 2027-01-10T18:00:00Z, with its time zone
                  rule: self.matches('^[0-9]{4}-(0[1-9]|1[0-2])-(0[1-9]|[12][0-9]|3[01])[Tt ]([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9]([.,][0-9]+)?)?
                    ?([Zz]|[-+]([01]?[0-9]|2[0-3])(:?[0-5][0-9])?)$')
                description: Book the earliest start, up to this one, at which the slice fits and the
                  offer suffices.
              replaces:
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                type: string
                description: A running or booked slice of this namespace. It ends when this one takes
                  its endpoint.
              move:
                type: boolean
                description: 'If the replaced slice has not begun: whether it is given up whole, or runs
                  until this one starts. By default it is given up, unless this one starts exactly at
                  its end.'
              snssai:
                maxLength: 12
                type: string
                x-kubernetes-validations:
                - message: 'must be an S-NSSAI such as 1-000001 or 1-0x1: an SST up to 255, then six hex
                    digits if it has an SD'
                  rule: self.matches('^(25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9])(-([0-9A-Fa-f]{6}|0[xX][0-9A-Fa-f]{1,6}))?$')
                description: The endpoint to use, such as "1-000001". Without it, a free one is assigned.
              devices:
                items:
                  maxLength: 15
                  pattern: ^[0-9]{6,15}$
                  type: string
                maxItems: 256
                type: array
                x-kubernetes-list-type: set
                description: The IMSIs that may use the slice, in quotes. Without it, a replacement keeps
                  them.
              users:
                minimum: 1
                maximum: 100000
                type: integer
                description: The number of users. Give this or userDistribution.
              userDistribution:
                items:
                  description: One number of users and how likely it is.
                  properties:
                    users:
                      description: A number of users.
                      minimum: 1
                      maximum: 100000
                      type: integer
                    weight:
                      description: The share of the time with that many users.
                      exclusiveMinimum: true
                      maximum: 1
                      type: number
                      minimum: 0
                  required: &id001
                  - users
                  - weight
                  type: object
                maxItems: 32
                minItems: 1
                type: array
                x-kubernetes-list-map-keys:
                - users
                x-kubernetes-list-type: map
                description: Numbers of users with weights that sum to 1.
              profile:
                items:
                  description: The users from some time after the start, until the next step or the end.
                  properties:
                    after:
                      description: How long after the start it begins, such as 40m. Give this or at.
                      maxLength: 60
                      type: string
                      x-kubernetes-validations:
                      - message: must be a duration such as 0s or 1h30m
                        rule: self.matches('^([0-9]{1,9}([.][0-9]{1,3})?[dhms]){1,4}$')
                    at:
                      maxLength: 40
                      type: string
                      x-kubernetes-validations:
                      - message: must be a time such as 2027-01-10T18:00:00Z, with its time zone
                        rule: self.matches('^[0-9]{4}-(0[1-9]|1[0-2])-(0[1-9]|[12][0-9]|3[01])[Tt ]([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9]([.,][0-9]+)?)?
                          ?([Zz]|[-+]([01]?[0-9]|2[0-3])(:?[0-5][0-9])?)$')
                      description: When it begins, if the request has a startTime and no latestStartTime.
                    users:
                      minimum: 0
                      maximum: 100000
                      type: integer
                      description: The number of users, or 0 for a pause. Give this or userDistribution.
                    userDistribution:
                      items:
                        description: One number of users and how likely it is.
                        properties:
                          users:
                            description: A number of users.
                            minimum: 1
                            maximum: 100000
                            type: integer
                          weight:
                            description: The share of the time with that many users.
                            exclusiveMinimum: true
                            maximum: 1
                            type: number
                            minimum: 0
                        required: *id001
                        type: object
                      maxItems: 32
                      minItems: 1
                      type: array
                      x-kubernetes-list-map-keys:
                      - users
                      x-kubernetes-list-type: map
                      description: Numbers of users with weights that sum to 1.
                  type: object
                  x-kubernetes-validations:
                  - message: give either users or userDistribution
                    rule: has(self.users) != has(self.userDistribution)
                  - message: give either after or at
                    rule: has(self.after) != has(self.at)
                maxItems: 96
                minItems: 1
                type: array
                description: Changes of the users. Each step gets its own allocation. One at the start
                  may take the place of users or userDistribution.
              sla:
                description: The quality that each user must get.
                properties:
                  minThroughputMbps:
                    exclusiveMinimum: true
                    maximum: 1000000000.0
                    type: number
                    description: The least throughput per user, in Mbit/s.
                    minimum: 0
                  maxPacketLossPercent:
                    exclusiveMinimum: true
                    maximum: 100
                    type: number
                    description: The most packet loss, in percent.
                    minimum: 0
                  maxDelayMs:
                    exclusiveMinimum: true
                    maximum: 1000000000.0
                    type: number
                    description: The longest mean packet delay, in milliseconds.
                    minimum: 0
                  maxJitterMs:
                    exclusiveMinimum: true
                    maximum: 1000000000.0
                    type: number
                    description: The largest deviation of packet delay, in milliseconds.
                    minimum: 0
                  minUplinkMbps:
                    exclusiveMinimum: true
                    maximum: 1000000000.0
                    type: number
                    description: 'The least uplink rate per user, in Mbit/s. No model sizes it: it is
                      booked as it is.'
                    minimum: 0
                  maxDegradationPercent:
                    default: 5
                    description: The share of user time for which a threshold may be missed (β), in percent.
                    exclusiveMaximum: true
                    exclusiveMinimum: true
                    type: number
                    minimum: 0
                    maximum: 100
                type: object
                x-kubernetes-validations:
                - message: give at least one of minThroughputMbps, maxPacketLossPercent, maxDelayMs, maxJitterMs,
                    minUplinkMbps
                  rule: has(self.minThroughputMbps) || has(self.maxPacketLossPercent) || has(self.maxDelayMs)
                    || has(self.maxJitterMs) || has(self.minUplinkMbps)
              series:
                description: Requests that differ only in their times and offers, and are decided together.
                properties:
                  name:
                    description: The name that all of them give.
                    maxLength: 63
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                    type: string
                  size:
                    description: How many they are. None is decided before all exist.
                    minimum: 1
                    maximum: 366
                    type: integer
                  acceptPart:
                    type: boolean
                    description: Admit those that can be. By default, all are refused if one is.
                required:
                - name
                - size
                type: object
            required:
            - sliceClass
            - value
            - duration
            - sla
            type: object
            x-kubernetes-validations:
            - message: 'the spec is immutable: delete this object and apply a new one'
              rule: self == oldSelf
            - message: give either users or userDistribution
              rule: 'has(self.users) ? !has(self.userDistribution) : has(self.userDistribution) || has(self.profile)'
            - message: the weights in userDistribution must sum to 1
              rule: '!has(self.userDistribution) || [self.userDistribution].all(d, [(size(d) > 0 ? d[0].weight
                : 0.0) + (size(d) > 1 ? d[1].weight : 0.0) + (size(d) > 2 ? d[2].weight : 0.0) + (size(d)
                > 3 ? d[3].weight : 0.0) + (size(d) > 4 ? d[4].weight : 0.0) + (size(d) > 5 ? d[5].weight
                : 0.0) + (size(d) > 6 ? d[6].weight : 0.0) + (size(d) > 7 ? d[7].weight : 0.0) + (size(d)
                > 8 ? d[8].weight : 0.0) + (size(d) > 9 ? d[9].weight : 0.0) + (size(d) > 10 ? d[10].weight
                : 0.0) + (size(d) > 11 ? d[11].weight : 0.0) + (size(d) > 12 ? d[12].weight : 0.0) + (size(d)
                > 13 ? d[13].weight : 0.0) + (size(d) > 14 ? d[14].weight : 0.0) + (size(d) > 15 ? d[15].weight
                : 0.0) + (size(d) > 16 ? d[16].weight : 0.0) + (size(d) > 17 ? d[17].weight : 0.0) + (size(d)
                > 18 ? d[18].weight : 0.0) + (size(d) > 19 ? d[19].weight : 0.0) + (size(d) > 20 ? d[20].weight
                : 0.0) + (size(d) > 21 ? d[21].weight : 0.0) + (size(d) > 22 ? d[22].weight : 0.0) + (size(d)
                > 23 ? d[23].weight : 0.0) + (size(d) > 24 ? d[24].weight : 0.0) + (size(d) > 25 ? d[25].weight
                : 0.0) + (size(d) > 26 ? d[26].weight : 0.0) + (size(d) > 27 ? d[27].weight : 0.0) + (size(d)
                > 28 ? d[28].weight : 0.0) + (size(d) > 29 ? d[29].weight : 0.0) + (size(d) > 30 ? d[30].weight
                : 0.0) + (size(d) > 31 ? d[31].weight : 0.0)].all(s, s > 0.9989 && s < 1.0011))'
            - message: a request of a series needs a startTime, and no latestStartTime, replaces or profile
              rule: '!has(self.series) || has(self.startTime) && !has(self.latestStartTime) && !has(self.replaces)
                && !has(self.profile)'
          status:
            description: What came of the request. Only the operator writes it.
            properties:
              phase:
                enum:
                - Pending
                - Rejected
                - Scheduled
                - Provisioning
                - Active
                - Degraded
                - Completed
                type: string
                description: Where the request stands.
              reason:
                type: string
                description: In one word, what is wrong with it or why it ended. Admitted if all is well.
              message:
                type: string
                description: The same in one sentence.
              decision:
                description: The decision. It is made once, and never changes.
                properties:
                  admitted:
                    description: Whether the slice was admitted.
                    type: boolean
                  reason:
                    enum:
                    - Admitted
                    - OfferTooLow
                    - InsufficientCapacity
                    - NoFreeEndpoint
                    - SLAUnachievable
                    - OutsideModelRange
                    - QuotaExceeded
                    - NamespaceNotAllowed
                    - InvalidPeriod
                    - InvalidRequest
                    - LedgerFull
                    - NotReplaceable
                    - DeviceNotAllowed
                    - TooComplex
                    - BudgetExceeded
                    - Maintenance
                    - SeriesRefused
                    type: string
                    description: Why, in one word.
                  message:
                    description: Why, in a sentence.
                    type: string
                  decidedAt:
                    description: When it was decided.
                    format: date-time
                    maxLength: 40
                    type: string
                  substrate:
                    type: string
                    description: The Substrate that was asked.
                  policy:
                    type: string
                    description: The price policy at the time.
                  model:
                    type: string
                    description: The slice model that sized the allocation.
                  modelDigest:
                    type: string
                    description: The digest of that model.
                  cost:
                    type: number
                    description: The cheapest allocation, at the prices of the time, for the whole period.
                  charge:
                    type: number
                    description: 'What the admitted slice pays: its offer, or the price if the Substrate
                      has charge: Price.'
                  credit:
                    type: number
                    description: What was taken off a replacement's charge for the unused part of the
                      slice before it.
                  refund:
                    type: number
                    description: What was paid back, because a refundable booking was replaced by a cheaper
                      one.
                  price:
                    type: number
                    description: The least offer that covers the cost. The breakdown adds up to it.
                  breakdown:
                    items:
                      description: 'What one resource costs: amount / per × hours × rate × surge.'
                      properties:
                        resource:
                          description: Its name.
                          type: string
                        amount:
                          description: The amount that is reserved. With a profile, the most.
                          minimum: 0
                          pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                          x-kubernetes-int-or-string: true
                        hours:
                          description: For how long. With a profile, an hour at half the amount counts
                            as half an hour.
                          type: number
                        rate:
                          description: The price of an hour, with the class's priceFactor. Only under
                            Tariff is it a list price.
                          type: number
                        per:
                          description: The amount that the rate is for.
                          minimum: 0
                          pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                          x-kubernetes-int-or-string: true
                        surge:
                          description: Under Tariff, how many times the rate it costs because of other
                            bookings. Otherwise 1.
                          type: number
                        cost:
                          description: Its part of the price.
                          type: number
                      required:
                      - resource
                      - amount
                      - hours
                      - rate
                      - per
                      - surge
                      - cost
                      type: object
                    type: array
                    description: How the price comes about, for each resource.
                  priceFactor:
                    type: number
                    description: The class's priceFactor, where it applied and is not 1.
                  refundableUntil:
                    format: date-time
                    maxLength: 40
                    type: string
                    description: Deleting the request until then refunds it in full. Absent if it is not
                      refundable.
                  priority:
                    type: integer
                    description: The priority that it was sold with, if that is not 0.
                  preemptible:
                    type: boolean
                    description: True if it was sold as one that a request of a higher priority may end.
                  preempted:
                    type: integer
                    description: How many slices were ended to make room for it.
                  saleId:
                    type: string
                    description: Identifies the sale in the lines of the bill.
                  costByResource:
                    additionalProperties:
                      type: number
                    type: object
                    description: Each resource's part of the cost.
                  sigmaBound:
                    type: number
                    description: The cost over a proven lower bound on it. 1 means that no allocation
                      is cheaper.
                  outsideAssumptions:
                    items:
                      type: string
                    type: array
                    description: The assumptions of the policy's worst-case bound that this request breaks.
                  startTime:
                    format: date-time
                    maxLength: 40
                    type: string
                    description: When the admitted slice starts.
                  endTime:
                    format: date-time
                    maxLength: 40
                    type: string
                    description: When it ends.
                  snssai:
                    type: string
                    description: The endpoint that it holds.
                  dnn:
                    type: string
                    description: The data network that its devices ask for.
                  replaces:
                    type: string
                    description: The slice that it takes over from.
                  moved:
                    type: boolean
                    description: True if that slice had not begun, and was given up whole.
                  devices:
                    items:
                      type: string
                    type: array
                    description: The IMSIs that it keeps from that slice, if it names none itself.
                  reconstructed:
                    type: boolean
                    description: True if a restore lost the original decision, and this one was made from
                      the booking.
                  advice:
                    description: Changes to a refused request. Each one alone would be admitted on the
                      same ledger.
                    properties:
                      minimumOffer:
                        type: number
                        description: The least value that would be admitted.
                      bestSLA:
                        description: The best SLA that this offer buys.
                        properties:
                          minThroughputMbps:
                            exclusiveMinimum: true
                            maximum: 1000000000.0
                            type: number
                            description: The least throughput per user, in Mbit/s.
                            minimum: 0
                          maxPacketLossPercent:
                            exclusiveMinimum: true
                            maximum: 100
                            type: number
                            description: The most packet loss, in percent.
                            minimum: 0
                          maxDelayMs:
                            exclusiveMinimum: true
                            maximum: 1000000000.0
                            type: number
                            description: The longest mean packet delay, in milliseconds.
                            minimum: 0
                          maxJitterMs:
                            exclusiveMinimum: true
                            maximum: 1000000000.0
                            type: number
                            description: The largest deviation of packet delay, in milliseconds.
                            minimum: 0
                          minUplinkMbps:
                            exclusiveMinimum: true
                            maximum: 1000000000.0
                            type: number
                            description: 'The least uplink rate per user, in Mbit/s. No model sizes it:
                              it is booked as it is.'
                            minimum: 0
                          maxDegradationPercent:
                            description: The share of user time for which a threshold may be missed (β),
                              in percent.
                            exclusiveMaximum: true
                            exclusiveMinimum: true
                            type: number
                            minimum: 0
                            maximum: 100
                        type: object
                        x-kubernetes-validations:
                        - message: give at least one of minThroughputMbps, maxPacketLossPercent, maxDelayMs,
                            maxJitterMs, minUplinkMbps
                          rule: has(self.minThroughputMbps) || has(self.maxPacketLossPercent) || has(self.maxDelayMs)
                            || has(self.maxJitterMs) || has(self.minUplinkMbps)
                      earliestStart:
                        format: date-time
                        maxLength: 40
                        type: string
                        description: The earliest start at which this offer would be admitted.
                      snssai:
                        type: string
                        description: Another endpoint on which this offer would be admitted.
                      longestDuration:
                        maxLength: 60
                        type: string
                        x-kubernetes-validations:
                        - message: must be a duration longer than zero, such as 90s, 30m or 1h30m
                          rule: self.matches('^([0-9]{1,9}([.][0-9]{1,3})?[dhms]){1,4}$') && self.matches('[1-9]')
                        description: 'For an extension: the longest duration that would be admitted.'
                      shortfall:
                        description: The scarcest resource.
                        properties:
                          resource:
                            description: Its name.
                            type: string
                          amount:
                            description: How much more of it would have to be free.
                            minimum: 0
                            pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                            x-kubernetes-int-or-string: true
                        required:
                        - resource
                        - amount
                        type: object
                    type: object
                required:
                - admitted
                - reason
                - message
                - decidedAt
                type: object
              allocation:
                additionalProperties:
                  minimum: 0
                  pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                  x-kubernetes-int-or-string: true
                type: object
                description: 'The amount reserved of each resource: cores, or bit/s. With a profile, the
                  most.'
              schedule:
                items:
                  description: One step of a profile, as it is booked.
                  properties:
                    startTime:
                      description: When it begins. It lasts until the next one does, or the slice ends.
                      format: date-time
                      maxLength: 40
                      type: string
                    allocation:
                      additionalProperties:
                        minimum: 0
                        pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                        x-kubernetes-int-or-string: true
                      description: The amount reserved of each resource.
                      type: object
                  required:
                  - startTime
                  - allocation
                  type: object
                type: array
                description: 'With a profile: each step''s start and allocation.'
              currentStep:
                type: integer
                description: While it runs, the index in the schedule of the step that is in force.
              replacedBy:
                type: string
                description: The request that takes over from it.
              replacedAt:
                format: date-time
                maxLength: 40
                type: string
                description: When that one starts, and so when this one ends, whatever its decision says.
              earlyEnd:
                description: Present if the operator has ended the slice before its time, or is going
                  to.
                properties:
                  reason:
                    enum: &id002
                    - Expired
                    - Replaced
                    - Preempted
                    - Evicted
                    - Maintenance
                    type: string
                    description: Preempted, Evicted or Maintenance.
                  time:
                    description: When it ends, whatever its decision says.
                    format: date-time
                    maxLength: 40
                    type: string
                  message:
                    description: Why.
                    type: string
                  refund:
                    description: What was refunded for the lost time.
                    type: number
                required:
                - reason
                - time
                - message
                - refund
                type: object
              endTime:
                format: date-time
                maxLength: 40
                type: string
                description: When it ends or ended, after any replacement or early end.
              endReason:
                enum: *id002
                type: string
                description: Why a Completed slice ended.
              downtime:
                description: For how long a running slice has not got what it bought, for its final report.
                properties:
                  seconds:
                    description: In all, before `since`.
                    type: integer
                  since:
                    format: date-time
                    maxLength: 40
                    type: string
                    description: Since when it is not enforced, if it is not now.
                  slaMissedSeconds:
                    type: integer
                    description: For how long it has missed its SLA. This lags by up to 30 s, or a tenth.
                required:
                - seconds
                type: object
              report:
                description: What a slice got, once it has ended.
                properties:
                  asPromised:
                    description: False if it was not enforced, or missed its SLA, for longer than its
                      SLA allows.
                    type: boolean
                  seconds:
                    description: For how long it ran.
                    type: integer
                  enforcedSeconds:
                    description: For how much of that its limits were enforced. 0 where the Substrate
                      enforces nothing.
                    type: integer
                  notEnforcedSeconds:
                    description: For how much of it they should have been, and were not.
                    type: integer
                  slaMissedSeconds:
                    type: integer
                    description: For how much of the enforced time it missed its SLA. Absent if that was
                      not measured.
                  allowedMissSeconds:
                    description: How much of the enforced time its maxDegradationPercent allows it to
                      miss.
                    type: integer
                  refund:
                    description: What was refunded for time that was not delivered, or was lost to an
                      early end.
                    type: number
                required:
                - asPromised
                - seconds
                - enforcedSeconds
                - notEnforcedSeconds
                - allowedMissSeconds
                - refund
                type: object
              devices:
                items:
                  description: One device of a slice that is booked or running.
                  properties:
                    imsi:
                      description: Its IMSI.
                      type: string
                    state:
                      enum:
                      - Pending
                      - Subscribed
                      - Attached
                      - UnknownSim
                      - NoDefaultSlice
                      - TooManySlices
                      - OtherDnn
                      - NotAllowed
                      - Unmanaged
                      type: string
                      description: 'Subscribed: the core lets it use the slice. Attached: it also has
                        a session there.'
                    todo:
                      type: string
                      description: What has to happen before it is Attached.
                  required:
                  - imsi
                  - state
                  type: object
                type: array
                description: 'Until it ends: how far each of its devices has come.'
              delivered:
                description: What the slice gets, for each metric of its SLA. It is written again when
                  one has moved.
                properties:
                  throughputMbps:
                    type: number
                    description: The throughput per user, in Mbit/s.
                  uplinkMbps:
                    type: number
                    description: The uplink rate per user, in Mbit/s.
                  packetLossPercent:
                    type: number
                    description: The packet loss, in percent.
                  delayMs:
                    type: number
                    description: The mean packet delay, in milliseconds.
                  jitterMs:
                    type: number
                    description: The deviation of packet delay, in milliseconds.
                  missedPercent:
                    type: number
                    description: The share of the measured time so far in which a threshold was missed,
                      in percent.
                type: object
              boost:
                additionalProperties:
                  minimum: 0
                  pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                  x-kubernetes-int-or-string: true
                type: object
                description: The boost on top of the allocation, as read back. It can be taken back at
                  any time.
              boostChangedAt:
                format: date-time
                maxLength: 40
                type: string
                description: When the boost last changed, also if it went back to nothing.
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
                description: 'Admitted: capacity is reserved. Enforced: every limit was read back from
                  its target. Ready: it is Scheduled, Active, or Completed as promised. Otherwise Stalled
                  or Reconciling. SLAMet: where the Substrate has telemetry, whether the slice gets, or
                  got, what it bought. Exclusive: where the Substrate has a core, whether only this tenant
                  can use the endpoint. AtRisk: present while maintenance, a lowered capacity or an early
                  end lies ahead of it.'
              observedGeneration:
                type: integer
                description: The generation that this status is about.
            type: object
            x-kubernetes-map-type: atomic
        x-kubernetes-validations:
        - rule: '!has(oldSelf.status) || !has(oldSelf.status.decision) || (has(self.status) && has(self.status.decision)
            && self.status.decision == oldSelf.status.decision)'
          message: status.decision cannot change once it is written
        - rule: '!has(oldSelf.status) || !has(oldSelf.status.allocation) || (has(self.status) && has(self.status.allocation)
            && self.status.allocation == oldSelf.status.allocation)'
          message: status.allocation cannot change once it is written
    subresources:
      status: {}
{{- if include "slicebroker.holdsCrd" (list . "sliceclasses.slicebroker.io" "44fc360a621e0f59") }}
---
# Generated from slicebroker.api by `make generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Delete=false
    slicebroker.io/schema-digest: "44fc360a621e0f59"
  name: sliceclasses.slicebroker.io
spec:
  group: slicebroker.io
  scope: Cluster
  names:
    kind: SliceClass
    plural: sliceclasses
    singular: sliceclass
    shortNames:
    - slc
  versions:
  - name: v1alpha1
    served: true
    storage: true
    additionalPrinterColumns:
    - name: Substrate
      type: string
      jsonPath: .spec.substrate
      priority: 0
    - name: Model
      type: string
      jsonPath: .spec.model
      priority: 0
    - name: Priority
      type: integer
      jsonPath: .spec.priority
      priority: 0
    - name: Preemptible
      type: boolean
      jsonPath: .spec.preemptible
      priority: 0
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
      priority: 0
    schema:
      openAPIV3Schema:
        type: object
        description: 'A kind of slice on offer: a substrate, a slice model and the traffic of one user.'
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
            description: The substrate that slices of this class use, and how their resources are sized.
            properties:
              substrate:
                description: The name of a Substrate.
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                type: string
              model:
                description: A shipped model or one of your own. NAME@plain is its uncalibrated Gaussian.
                  With @none, which `model measure` uses, a slice gets the fixed amounts for free, and
                  no promise.
                maxLength: 128
                pattern: ^([A-Za-z0-9][-A-Za-z0-9_.]*(@plain)?|@none)$
                type: string
              traffic:
                description: The traffic of one user. Without it, the model's own.
                properties:
                  rateMbps:
                    description: The rate, in Mbit/s.
                    exclusiveMinimum: true
                    maximum: 1000000.0
                    type: number
                    minimum: 0
                  packetBytes:
                    description: The size of a packet, in bytes.
                    minimum: 20
                    maximum: 65535
                    type: integer
                required:
                - rateMbps
                - packetBytes
                type: object
              inputs:
                additionalProperties:
                  maxLength: 63
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                  type: string
                default: {}
                description: For an input of the model, the resource that feeds it. By default, the one
                  of its name.
                maxProperties: 16
                type: object
              fixed:
                additionalProperties:
                  minimum: 1
                  pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                  x-kubernetes-int-or-string: true
                  x-kubernetes-validations:
                  - message: must be a quantity above zero, such as 2, 1800m or 25M
                    rule: '!(self in [''0'', ''0.0'', ''0m'', ''0k'', ''0M'', ''0G'', ''0T'', ''0Ki'',
                      ''0Mi'', ''0Gi''])'
                default: {}
                description: The amount that each slice gets of a resource that the model does not size.
                maxProperties: 16
                type: object
              namespaces:
                description: 'The namespaces that may use this class. Empty: all.'
                items:
                  maxLength: 63
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                  type: string
                maxItems: 256
                type: array
              priceFactor:
                maximum: 1000
                minimum: 0
                type: number
                description: Under Tariff, slices of this class cost this many times the Substrate's rates.
                  Default 1.
              priority:
                minimum: -1000000000
                maximum: 1000000000
                type: integer
                description: A request that lacks room may end preemptible slices of a lower priority.
                  Default 0.
              preemptible:
                type: boolean
                description: Whether slices that are sold from now on may be ended for one of a higher
                  priority.
            required:
            - substrate
            - model
            type: object
{{- end }}
{{- if include "slicebroker.holdsCrd" (list . "substrates.slicebroker.io" "0cedff1f373df6b6") }}
---
# Generated from slicebroker.api by `make generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Delete=false
    slicebroker.io/schema-digest: "0cedff1f373df6b6"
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
{{- end }}
---
# Generated from slicebroker.api by `make generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Delete=false
  name: slicequotes.slicebroker.io
spec:
  group: slicebroker.io
  scope: Namespaced
  names:
    kind: SliceQuote
    plural: slicequotes
    singular: slicequote
  versions:
  - name: v1alpha1
    served: true
    storage: true
    additionalPrinterColumns:
    - name: Reason
      type: string
      jsonPath: .status.reason
      priority: 0
    - name: Minimum offer
      type: number
      jsonPath: .status.minimumOffer
      priority: 0
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
      priority: 0
    schema:
      openAPIV3Schema:
        type: object
        description: 'A question: what would come of this request now? `slicebroker quote` asks it.'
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
            description: '`value` may be left out.'
            properties:
              sliceClass:
                description: The name of a SliceClass.
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                type: string
              value:
                description: The offer. Without it, the answer is the price.
                exclusiveMinimum: true
                maximum: 1000000000000000.0
                type: number
                minimum: 0
              duration:
                description: How long the slice lasts, such as 30m or 1h30m.
                maxLength: 60
                type: string
                x-kubernetes-validations:
                - message: must be a duration longer than zero, such as 90s, 30m or 1h30m
                  rule: self.matches('^([0-9]{1,9}([.][0-9]{1,3})?[dhms]){1,4}$') && self.matches('[1-9]')
              startTime:
                maxLength: 40
                type: string
                x-kubernetes-validations:
                - message: must be a time such as 2027-01-10T18:00:00Z, with its time zone
                  rule: self.matches('^[0-9]{4}-(0[1-9]|1[0-2])-(0[1-9]|[12][0-9]|3[01])[Tt ]([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9]([.,][0-9]+)?)?
                    ?([Zz]|[-+]([01]?[0-9]|2[0-3])(:?[0-5][0-9])?)$')
                description: When the slice starts. Without it, at once.
              latestStartTime:
                maxLength: 40
                type: string
                x-kubernetes-validations:
                - message: must be a time such as 2027-01-10T18:00:00Z, with its time zone
                  rule: self.matches('^[0-9]{4}-(0[1-9]|1[0-2])-(0[1-9]|[12][0-9]|3[01])[Tt ]([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9]([.,][0-9]+)?)?
                    ?([Zz]|[-+]([01]?[0-9]|2[0-3])(:?[0-5][0-9])?)$')
                description: Book the earliest start, up to this one, at which the slice fits and the
                  offer suffices.
              replaces:
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                type: string
                description: A running or booked slice of this namespace. It ends when this one takes
                  its endpoint.
              move:
                type: boolean
                description: 'If the replaced slice has not begun: whether it is given up whole, or runs
                  until this one starts. By default it is given up, unless this one starts exactly at
                  its end.'
              snssai:
                maxLength: 12
                type: string
                x-kubernetes-validations:
                - message: 'must be an S-NSSAI such as 1-000001 or 1-0x1: an SST up to 255, then six hex
                    digits if it has an SD'
                  rule: self.matches('^(25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9])(-([0-9A-Fa-f]{6}|0[xX][0-9A-Fa-f]{1,6}))?$')
                description: The endpoint to use, such as "1-000001". Without it, a free one is assigned.
              devices:
                items:
                  maxLength: 15
                  pattern: ^[0-9]{6,15}$
                  type: string
                maxItems: 256
                type: array
                x-kubernetes-list-type: set
                description: The IMSIs that may use the slice, in quotes. Without it, a replacement keeps
                  them.
              users:
                minimum: 1
                maximum: 100000
                type: integer
                description: The number of users. Give this or userDistribution.
              userDistribution:
                items:
                  description: One number of users and how likely it is.
                  properties:
                    users:
                      description: A number of users.
                      minimum: 1
                      maximum: 100000
                      type: integer
                    weight:
                      description: The share of the time with that many users.
                      exclusiveMinimum: true
                      maximum: 1
                      type: number
                      minimum: 0
                  required: &id001
                  - users
                  - weight
                  type: object
                maxItems: 32
                minItems: 1
                type: array
                x-kubernetes-list-map-keys:
                - users
                x-kubernetes-list-type: map
                description: Numbers of users with weights that sum to 1.
              profile:
                items:
                  description: The users from some time after the start, until the next step or the end.
                  properties:
                    after:
                      description: How long after the start it begins, such as 40m. Give this or at.
                      maxLength: 60
                      type: string
                      x-kubernetes-validations:
                      - message: must be a duration such as 0s or 1h30m
                        rule: self.matches('^([0-9]{1,9}([.][0-9]{1,3})?[dhms]){1,4}$')
                    at:
                      maxLength: 40
                      type: string
                      x-kubernetes-validations:
                      - message: must be a time such as 2027-01-10T18:00:00Z, with its time zone
                        rule: self.matches('^[0-9]{4}-(0[1-9]|1[0-2])-(0[1-9]|[12][0-9]|3[01])[Tt ]([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9]([.,][0-9]+)?)?
                          ?([Zz]|[-+]([01]?[0-9]|2[0-3])(:?[0-5][0-9])?)$')
                      description: When it begins, if the request has a startTime and no latestStartTime.
                    users:
                      minimum: 0
                      maximum: 100000
                      type: integer
                      description: The number of users, or 0 for a pause. Give this or userDistribution.
                    userDistribution:
                      items:
                        description: One number of users and how likely it is.
                        properties:
                          users:
                            description: A number of users.
                            minimum: 1
                            maximum: 100000
                            type: integer
                          weight:
                            description: The share of the time with that many users.
                            exclusiveMinimum: true
                            maximum: 1
                            type: number
                            minimum: 0
                        required: *id001
                        type: object
                      maxItems: 32
                      minItems: 1
                      type: array
                      x-kubernetes-list-map-keys:
                      - users
                      x-kubernetes-list-type: map
                      description: Numbers of users with weights that sum to 1.
                  type: object
                  x-kubernetes-validations:
                  - message: give either users or userDistribution
                    rule: has(self.users) != has(self.userDistribution)
                  - message: give either after or at
                    rule: has(self.after) != has(self.at)
                maxItems: 96
                minItems: 1
                type: array
                description: Changes of the users. Each step gets its own allocation. One at the start
                  may take the place of users or userDistribution.
              sla:
                description: The quality that each user must get.
                properties:
                  minThroughputMbps:
                    exclusiveMinimum: true
                    maximum: 1000000000.0
                    type: number
                    description: The least throughput per user, in Mbit/s.
                    minimum: 0
                  maxPacketLossPercent:
                    exclusiveMinimum: true
                    maximum: 100
                    type: number
                    description: The most packet loss, in percent.
                    minimum: 0
                  maxDelayMs:
                    exclusiveMinimum: true
                    maximum: 1000000000.0
                    type: number
                    description: The longest mean packet delay, in milliseconds.
                    minimum: 0
                  maxJitterMs:
                    exclusiveMinimum: true
                    maximum: 1000000000.0
                    type: number
                    description: The largest deviation of packet delay, in milliseconds.
                    minimum: 0
                  minUplinkMbps:
                    exclusiveMinimum: true
                    maximum: 1000000000.0
                    type: number
                    description: 'The least uplink rate per user, in Mbit/s. No model sizes it: it is
                      booked as it is.'
                    minimum: 0
                  maxDegradationPercent:
                    default: 5
                    description: The share of user time for which a threshold may be missed (β), in percent.
                    exclusiveMaximum: true
                    exclusiveMinimum: true
                    type: number
                    minimum: 0
                    maximum: 100
                type: object
                x-kubernetes-validations:
                - message: give at least one of minThroughputMbps, maxPacketLossPercent, maxDelayMs, maxJitterMs,
                    minUplinkMbps
                  rule: has(self.minThroughputMbps) || has(self.maxPacketLossPercent) || has(self.maxDelayMs)
                    || has(self.maxJitterMs) || has(self.minUplinkMbps)
              series:
                description: Requests that differ only in their times and offers, and are decided together.
                properties:
                  name:
                    description: The name that all of them give.
                    maxLength: 63
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                    type: string
                  size:
                    description: How many they are. None is decided before all exist.
                    minimum: 1
                    maximum: 366
                    type: integer
                  acceptPart:
                    type: boolean
                    description: Admit those that can be. By default, all are refused if one is.
                required:
                - name
                - size
                type: object
              occurrences:
                items:
                  description: The period of one request of a series.
                  properties:
                    startTime:
                      description: When it starts.
                      maxLength: 40
                      type: string
                      x-kubernetes-validations:
                      - message: must be a time such as 2027-01-10T18:00:00Z, with its time zone
                        rule: self.matches('^[0-9]{4}-(0[1-9]|1[0-2])-(0[1-9]|[12][0-9]|3[01])[Tt ]([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9]([.,][0-9]+)?)?
                          ?([Zz]|[-+]([01]?[0-9]|2[0-3])(:?[0-5][0-9])?)$')
                    duration:
                      description: How long it lasts.
                      maxLength: 60
                      type: string
                      x-kubernetes-validations:
                      - message: must be a duration longer than zero, such as 90s, 30m or 1h30m
                        rule: self.matches('^([0-9]{1,9}([.][0-9]{1,3})?[dhms]){1,4}$') && self.matches('[1-9]')
                  required:
                  - startTime
                  - duration
                  type: object
                maxItems: 366
                minItems: 1
                type: array
                description: Quote a series with these periods, in place of startTime and duration.
              overview:
                description: 'In place of a request: ask what is for sale. Without a class, the answer
                  lists them.'
                properties:
                  sliceClass:
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    type: string
                    description: The class to describe.
                  startTime:
                    maxLength: 40
                    type: string
                    x-kubernetes-validations:
                    - message: must be a time such as 2027-01-10T18:00:00Z, with its time zone
                      rule: self.matches('^[0-9]{4}-(0[1-9]|1[0-2])-(0[1-9]|[12][0-9]|3[01])[Tt ]([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9]([.,][0-9]+)?)?
                        ?([Zz]|[-+]([01]?[0-9]|2[0-3])(:?[0-5][0-9])?)$')
                    description: 'With endTime: ask what is free in that class between the two times.'
                  endTime:
                    maxLength: 40
                    type: string
                    x-kubernetes-validations:
                    - message: must be a time such as 2027-01-10T18:00:00Z, with its time zone
                      rule: self.matches('^[0-9]{4}-(0[1-9]|1[0-2])-(0[1-9]|[12][0-9]|3[01])[Tt ]([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9]([.,][0-9]+)?)?
                        ?([Zz]|[-+]([01]?[0-9]|2[0-3])(:?[0-5][0-9])?)$')
                    description: The end of that period.
                  users:
                    minimum: 1
                    maximum: 100000
                    type: integer
                    description: The users of the slice that the calendar is for. By default, the class's
                      fewest.
                  sla:
                    description: The quality that each user must get.
                    properties:
                      minThroughputMbps:
                        exclusiveMinimum: true
                        maximum: 1000000000.0
                        type: number
                        description: The least throughput per user, in Mbit/s.
                        minimum: 0
                      maxPacketLossPercent:
                        exclusiveMinimum: true
                        maximum: 100
                        type: number
                        description: The most packet loss, in percent.
                        minimum: 0
                      maxDelayMs:
                        exclusiveMinimum: true
                        maximum: 1000000000.0
                        type: number
                        description: The longest mean packet delay, in milliseconds.
                        minimum: 0
                      maxJitterMs:
                        exclusiveMinimum: true
                        maximum: 1000000000.0
                        type: number
                        description: The largest deviation of packet delay, in milliseconds.
                        minimum: 0
                      minUplinkMbps:
                        exclusiveMinimum: true
                        maximum: 1000000000.0
                        type: number
                        description: 'The least uplink rate per user, in Mbit/s. No model sizes it: it
                          is booked as it is.'
                        minimum: 0
                      maxDegradationPercent:
                        description: The share of user time for which a threshold may be missed (β), in
                          percent.
                        exclusiveMaximum: true
                        exclusiveMinimum: true
                        type: number
                        minimum: 0
                        maximum: 100
                    type: object
                    x-kubernetes-validations:
                    - message: give at least one of minThroughputMbps, maxPacketLossPercent, maxDelayMs,
                        maxJitterMs, minUplinkMbps
                      rule: has(self.minThroughputMbps) || has(self.maxPacketLossPercent) || has(self.maxDelayMs)
                        || has(self.maxJitterMs) || has(self.minUplinkMbps)
                type: object
            type: object
            x-kubernetes-validations:
            - rule: has(self.overview) || (self == oldSelf)
              message: 'the spec is immutable: delete this object and apply a new one'
            - rule: 'has(self.overview) || (has(self.users) ? !has(self.userDistribution) : has(self.userDistribution)
                || has(self.profile))'
              message: give either users or userDistribution
            - rule: 'has(self.overview) || (!has(self.userDistribution) || [self.userDistribution].all(d,
                [(size(d) > 0 ? d[0].weight : 0.0) + (size(d) > 1 ? d[1].weight : 0.0) + (size(d) > 2
                ? d[2].weight : 0.0) + (size(d) > 3 ? d[3].weight : 0.0) + (size(d) > 4 ? d[4].weight
                : 0.0) + (size(d) > 5 ? d[5].weight : 0.0) + (size(d) > 6 ? d[6].weight : 0.0) + (size(d)
                > 7 ? d[7].weight : 0.0) + (size(d) > 8 ? d[8].weight : 0.0) + (size(d) > 9 ? d[9].weight
                : 0.0) + (size(d) > 10 ? d[10].weight : 0.0) + (size(d) > 11 ? d[11].weight : 0.0) + (size(d)
                > 12 ? d[12].weight : 0.0) + (size(d) > 13 ? d[13].weight : 0.0) + (size(d) > 14 ? d[14].weight
                : 0.0) + (size(d) > 15 ? d[15].weight : 0.0) + (size(d) > 16 ? d[16].weight : 0.0) + (size(d)
                > 17 ? d[17].weight : 0.0) + (size(d) > 18 ? d[18].weight : 0.0) + (size(d) > 19 ? d[19].weight
                : 0.0) + (size(d) > 20 ? d[20].weight : 0.0) + (size(d) > 21 ? d[21].weight : 0.0) + (size(d)
                > 22 ? d[22].weight : 0.0) + (size(d) > 23 ? d[23].weight : 0.0) + (size(d) > 24 ? d[24].weight
                : 0.0) + (size(d) > 25 ? d[25].weight : 0.0) + (size(d) > 26 ? d[26].weight : 0.0) + (size(d)
                > 27 ? d[27].weight : 0.0) + (size(d) > 28 ? d[28].weight : 0.0) + (size(d) > 29 ? d[29].weight
                : 0.0) + (size(d) > 30 ? d[30].weight : 0.0) + (size(d) > 31 ? d[31].weight : 0.0)].all(s,
                s > 0.9989 && s < 1.0011)))'
              message: the weights in userDistribution must sum to 1
            - rule: has(self.overview) || (!has(self.series) || has(self.startTime) && !has(self.latestStartTime)
                && !has(self.replaces) && !has(self.profile))
              message: a request of a series needs a startTime, and no latestStartTime, replaces or profile
            - rule: has(self.overview) || (has(self.sliceClass) && has(self.duration) && has(self.sla))
              message: give sliceClass, duration, sla
          status:
            description: What would come of this request now. Nothing is reserved.
            properties:
              admitted:
                description: Whether it would be admitted.
                type: boolean
              reason:
                description: Why, in one word.
                type: string
              message:
                description: Why, in a sentence.
                type: string
              minimumOffer:
                type: number
                description: The least value that would be admitted. Absent when no offer would be.
              charge:
                type: number
                description: What it would pay. Absent when it would be refused.
              credit:
                type: number
                description: What would be taken off a replacement's charge.
              refund:
                type: number
                description: What would be paid back for replacing a refundable booking by a cheaper one.
              price:
                type: number
                description: What the resources cost, before any credit. The breakdown adds up to it.
              breakdown:
                items:
                  description: 'What one resource costs: amount / per × hours × rate × surge.'
                  properties:
                    resource:
                      description: Its name.
                      type: string
                    amount:
                      description: The amount that is reserved. With a profile, the most.
                      minimum: 0
                      pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                      x-kubernetes-int-or-string: true
                    hours:
                      description: For how long. With a profile, an hour at half the amount counts as
                        half an hour.
                      type: number
                    rate:
                      description: The price of an hour, with the class's priceFactor. Only under Tariff
                        is it a list price.
                      type: number
                    per:
                      description: The amount that the rate is for.
                      minimum: 0
                      pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                      x-kubernetes-int-or-string: true
                    surge:
                      description: Under Tariff, how many times the rate it costs because of other bookings.
                        Otherwise 1.
                      type: number
                    cost:
                      description: Its part of the price.
                      type: number
                  required:
                  - resource
                  - amount
                  - hours
                  - rate
                  - per
                  - surge
                  - cost
                  type: object
                type: array
                description: How the price comes about, for each resource.
              refundableUntil:
                format: date-time
                maxLength: 40
                type: string
                description: Until when the booking could be cancelled for a full refund.
              startTime:
                format: date-time
                maxLength: 40
                type: string
                description: When it would start, if it has latestStartTime or replaces.
              schedule:
                items:
                  description: One step of a profile, as it is booked.
                  properties:
                    startTime:
                      description: When it begins. It lasts until the next one does, or the slice ends.
                      format: date-time
                      maxLength: 40
                      type: string
                    allocation:
                      additionalProperties:
                        minimum: 0
                        pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                        x-kubernetes-int-or-string: true
                      description: The amount reserved of each resource.
                      type: object
                  required:
                  - startTime
                  - allocation
                  type: object
                type: array
                description: 'With a profile: each step''s start and allocation.'
              allocation:
                additionalProperties:
                  minimum: 0
                  pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                  x-kubernetes-int-or-string: true
                type: object
                description: What it would get for a sufficient offer.
              alternatives:
                description: The minimal allocations that keep the SLA, the smallest first.
                items:
                  additionalProperties:
                    minimum: 0
                    pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                    x-kubernetes-int-or-string: true
                  type: object
                type: array
              advice:
                description: Changes to a refused request. Each one alone would be admitted on the same
                  ledger.
                properties:
                  minimumOffer:
                    type: number
                    description: The least value that would be admitted.
                  bestSLA:
                    description: The best SLA that this offer buys.
                    properties:
                      minThroughputMbps:
                        exclusiveMinimum: true
                        maximum: 1000000000.0
                        type: number
                        description: The least throughput per user, in Mbit/s.
                        minimum: 0
                      maxPacketLossPercent:
                        exclusiveMinimum: true
                        maximum: 100
                        type: number
                        description: The most packet loss, in percent.
                        minimum: 0
                      maxDelayMs:
                        exclusiveMinimum: true
                        maximum: 1000000000.0
                        type: number
                        description: The longest mean packet delay, in milliseconds.
                        minimum: 0
                      maxJitterMs:
                        exclusiveMinimum: true
                        maximum: 1000000000.0
                        type: number
                        description: The largest deviation of packet delay, in milliseconds.
                        minimum: 0
                      minUplinkMbps:
                        exclusiveMinimum: true
                        maximum: 1000000000.0
                        type: number
                        description: 'The least uplink rate per user, in Mbit/s. No model sizes it: it
                          is booked as it is.'
                        minimum: 0
                      maxDegradationPercent:
                        description: The share of user time for which a threshold may be missed (β), in
                          percent.
                        exclusiveMaximum: true
                        exclusiveMinimum: true
                        type: number
                        minimum: 0
                        maximum: 100
                    type: object
                    x-kubernetes-validations: &id002
                    - message: give at least one of minThroughputMbps, maxPacketLossPercent, maxDelayMs,
                        maxJitterMs, minUplinkMbps
                      rule: has(self.minThroughputMbps) || has(self.maxPacketLossPercent) || has(self.maxDelayMs)
                        || has(self.maxJitterMs) || has(self.minUplinkMbps)
                  earliestStart:
                    format: date-time
                    maxLength: 40
                    type: string
                    description: The earliest start at which this offer would be admitted.
                  snssai:
                    type: string
                    description: Another endpoint on which this offer would be admitted.
                  longestDuration:
                    maxLength: 60
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration longer than zero, such as 90s, 30m or 1h30m
                      rule: self.matches('^([0-9]{1,9}([.][0-9]{1,3})?[dhms]){1,4}$') && self.matches('[1-9]')
                    description: 'For an extension: the longest duration that would be admitted.'
                  shortfall:
                    description: The scarcest resource.
                    properties:
                      resource:
                        description: Its name.
                        type: string
                      amount:
                        description: How much more of it would have to be free.
                        minimum: 0
                        pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                        x-kubernetes-int-or-string: true
                    required:
                    - resource
                    - amount
                    type: object
                type: object
              occurrences:
                items:
                  description: What would come of one request of a series, once the earlier ones are booked.
                  properties:
                    reason:
                      enum:
                      - Admitted
                      - OfferTooLow
                      - InsufficientCapacity
                      - NoFreeEndpoint
                      - SLAUnachievable
                      - OutsideModelRange
                      - QuotaExceeded
                      - NamespaceNotAllowed
                      - InvalidPeriod
                      - InvalidRequest
                      - LedgerFull
                      - NotReplaceable
                      - DeviceNotAllowed
                      - TooComplex
                      - BudgetExceeded
                      - Maintenance
                      - SeriesRefused
                      type: string
                      description: Admitted, or why it would be refused.
                    message:
                      type: string
                      description: Why it would be refused, in a sentence.
                    minimumOffer:
                      type: number
                      description: The least value that would be admitted.
                    charge:
                      type: number
                      description: What it would pay.
                    refundableUntil:
                      format: date-time
                      maxLength: 40
                      type: string
                      description: Until when it could be cancelled for a full refund.
                  required:
                  - reason
                  type: object
                type: array
                description: For a series, the answer for each period. The charge is then their total.
              overview:
                description: The answer to `spec.overview`.
                properties:
                  classes:
                    items:
                      type: string
                    type: array
                    description: The names of the classes that are open to this namespace.
                  sliceClass:
                    description: What a class sells to this namespace.
                    properties:
                      fewestUsers:
                        description: The fewest users that a slice may have.
                        type: integer
                      mostUsers:
                        description: The most.
                        type: integer
                      promises:
                        description: For a few numbers of users, the best value of each metric, if it
                          is the only one asked.
                        items:
                          description: The best that a class can promise to some number of users.
                          properties:
                            users:
                              description: The number of users.
                              type: integer
                            sla:
                              description: The quality that each user must get.
                              properties:
                                minThroughputMbps:
                                  exclusiveMinimum: true
                                  maximum: 1000000000.0
                                  type: number
                                  description: The least throughput per user, in Mbit/s.
                                  minimum: 0
                                maxPacketLossPercent:
                                  exclusiveMinimum: true
                                  maximum: 100
                                  type: number
                                  description: The most packet loss, in percent.
                                  minimum: 0
                                maxDelayMs:
                                  exclusiveMinimum: true
                                  maximum: 1000000000.0
                                  type: number
                                  description: The longest mean packet delay, in milliseconds.
                                  minimum: 0
                                maxJitterMs:
                                  exclusiveMinimum: true
                                  maximum: 1000000000.0
                                  type: number
                                  description: The largest deviation of packet delay, in milliseconds.
                                  minimum: 0
                                minUplinkMbps:
                                  exclusiveMinimum: true
                                  maximum: 1000000000.0
                                  type: number
                                  description: 'The least uplink rate per user, in Mbit/s. No model sizes
                                    it: it is booked as it is.'
                                  minimum: 0
                                maxDegradationPercent:
                                  description: The share of user time for which a threshold may be missed
                                    (β), in percent.
                                  exclusiveMaximum: true
                                  exclusiveMinimum: true
                                  type: number
                                  minimum: 0
                                  maximum: 100
                              type: object
                              x-kubernetes-validations: *id002
                            pricePerHour:
                              type: number
                              description: What an hour of that SLA costs when nothing else is booked.
                          required:
                          - users
                          - sla
                          type: object
                        type: array
                      maxUplinkMbps:
                        type: number
                        description: The most uplink that one slice can buy, for all its users together.
                      maxDuration:
                        description: The longest slice.
                        maxLength: 60
                        type: string
                        x-kubernetes-validations:
                        - message: must be a duration longer than zero, such as 90s, 30m or 1h30m
                          rule: self.matches('^([0-9]{1,9}([.][0-9]{1,3})?[dhms]){1,4}$') && self.matches('[1-9]')
                      bookingHorizon:
                        description: How far ahead a slice may start.
                        maxLength: 60
                        type: string
                        x-kubernetes-validations:
                        - message: must be a duration longer than zero, such as 90s, 30m or 1h30m
                          rule: self.matches('^([0-9]{1,9}([.][0-9]{1,3})?[dhms]){1,4}$') && self.matches('[1-9]')
                      priority:
                        type: integer
                        description: The class's priority.
                      preemptible:
                        type: boolean
                        description: True if a request of a higher priority may end its slices.
                    required:
                    - fewestUsers
                    - mostUsers
                    - maxDuration
                    - bookingHorizon
                    type: object
                  calendar:
                    description: What is free for one slice over time.
                    properties:
                      users:
                        description: The slice's users.
                        type: integer
                      sla:
                        description: The quality that each user must get.
                        properties:
                          minThroughputMbps:
                            exclusiveMinimum: true
                            maximum: 1000000000.0
                            type: number
                            description: The least throughput per user, in Mbit/s.
                            minimum: 0
                          maxPacketLossPercent:
                            exclusiveMinimum: true
                            maximum: 100
                            type: number
                            description: The most packet loss, in percent.
                            minimum: 0
                          maxDelayMs:
                            exclusiveMinimum: true
                            maximum: 1000000000.0
                            type: number
                            description: The longest mean packet delay, in milliseconds.
                            minimum: 0
                          maxJitterMs:
                            exclusiveMinimum: true
                            maximum: 1000000000.0
                            type: number
                            description: The largest deviation of packet delay, in milliseconds.
                            minimum: 0
                          minUplinkMbps:
                            exclusiveMinimum: true
                            maximum: 1000000000.0
                            type: number
                            description: 'The least uplink rate per user, in Mbit/s. No model sizes it:
                              it is booked as it is.'
                            minimum: 0
                          maxDegradationPercent:
                            description: The share of user time for which a threshold may be missed (β),
                              in percent.
                            exclusiveMaximum: true
                            exclusiveMinimum: true
                            type: number
                            minimum: 0
                            maximum: 100
                        type: object
                        x-kubernetes-validations: *id002
                      step:
                        maxLength: 60
                        type: string
                        x-kubernetes-validations:
                        - message: must be a duration longer than zero, such as 90s, 30m or 1h30m
                          rule: self.matches('^([0-9]{1,9}([.][0-9]{1,3})?[dhms]){1,4}$') && self.matches('[1-9]')
                        description: Present if the bookings change too often to list. Each step then
                          shows its worst moment.
                      periods:
                        description: The periods, in order.
                        items:
                          description: A period in which the same is free at the same price.
                          properties:
                            startTime:
                              description: When it starts.
                              format: date-time
                              maxLength: 40
                              type: string
                            endTime:
                              description: When it ends.
                              format: date-time
                              maxLength: 40
                              type: string
                            state:
                              enum:
                              - Free
                              - Full
                              - Maintenance
                              type: string
                              description: 'Free: the slice that the calendar is for fits, and has an
                                endpoint.'
                            maintenance:
                              type: string
                              description: The name of a maintenance window in the period.
                            pricePerHour:
                              type: number
                              description: What an hour of that slice costs.
                            bestThroughputMbps:
                              type: number
                              description: The most throughput that each of its users could be promised.
                          required:
                          - startTime
                          - endTime
                          - state
                          type: object
                        type: array
                      maintenance:
                        description: The maintenance windows in that time.
                        items:
                          description: A maintenance window, as tenants see it.
                          properties:
                            name:
                              description: Its name.
                              type: string
                            startTime:
                              description: When it starts.
                              format: date-time
                              maxLength: 40
                              type: string
                            endTime:
                              description: When it ends.
                              format: date-time
                              maxLength: 40
                              type: string
                          required:
                          - name
                          - startTime
                          - endTime
                          type: object
                        type: array
                    required:
                    - users
                    - sla
                    type: object
                type: object
            required:
            - admitted
            - reason
            - message
            type: object
            x-kubernetes-map-type: atomic
    subresources:
      status: {}
---
# Generated from slicebroker.api by `make generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Delete=false
  name: sliceledgers.slicebroker.io
spec:
  group: slicebroker.io
  scope: Cluster
  names:
    kind: SliceLedger
    plural: sliceledgers
    singular: sliceledger
  versions:
  - name: v1alpha1
    served: true
    storage: true
    additionalPrinterColumns:
    - name: Reservations
      type: integer
      jsonPath: .spec.reservations
      priority: 0
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
      priority: 0
    schema:
      openAPIV3Schema:
        type: object
        description: The operator's record of the reservations on one Substrate.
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
            description: The reservations of the Substrate of the same name. Only the operator writes
              it. It is all spec, because a restore from a backup drops a status.
            properties:
              formatVersion:
                description: The version of this format. An operator leaves a newer one alone.
                type: integer
              writtenAs:
                description: The UID of this object when it was last written. Another UID shows a restore.
                type: string
              writtenGeneration:
                default: 0
                description: Its generation after that write. Another shows that someone else has written
                  it.
                type: integer
              reservations:
                default: 0
                description: The number of reservations.
                type: integer
              timeFloor:
                default: 0
                description: The latest start or end that has passed, in seconds since 1970.
                type: integer
              substrate:
                description: The Substrate that the reservations are enforced by, packed.
                type: string
              pages:
                additionalProperties:
                  type: string
                default: {}
                description: The reservations, packed in pages. From format 3, also the accounts, boosts
                  and targets.
                type: object
                x-kubernetes-map-type: atomic
              undelivered:
                description: Decisions that may not have reached their request's status yet, packed.
                type: string
              policyState:
                description: What the price policy has learned, packed.
                type: string
            required:
            - formatVersion
            type: object
---
# Generated from slicebroker.api by `make generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Delete=false
  name: sliceagents.slicebroker.io
spec:
  group: slicebroker.io
  scope: Cluster
  names:
    kind: SliceAgent
    plural: sliceagents
    singular: sliceagent
  versions:
  - name: v1alpha1
    served: true
    storage: true
    additionalPrinterColumns:
    - name: Ordered
      type: integer
      jsonPath: .metadata.generation
      priority: 0
    - name: Answered
      type: integer
      jsonPath: .status.observedGeneration
      priority: 0
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
      priority: 0
    schema:
      openAPIV3Schema:
        type: object
        description: The CPU limits that the agent on one node is to write to cgroups, and its reports.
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
            description: Orders for the agent on the node of this name. Only the operator writes them.
            properties:
              orders:
                additionalProperties:
                  description: The CPU limit that one container is to have.
                  properties:
                    substrate:
                      description: The Substrate that names the container.
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                      type: string
                    namespace:
                      description: The namespace of the pod.
                      maxLength: 63
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                      type: string
                    pod:
                      description: The name of the pod.
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                      type: string
                    podUID:
                      description: The UID of the pod.
                      maxLength: 36
                      pattern: ^[-0-9a-f]{8,36}$
                      type: string
                    container:
                      description: The name of the container.
                      maxLength: 63
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                      type: string
                    limit:
                      description: The limit, in cores.
                      minimum: 1
                      pattern: ^(0*[1-9][0-9]*([.][0-9]*)?|0*[.]0*[1-9][0-9]*)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                      x-kubernetes-int-or-string: true
                    declared:
                      description: For an order, what to go back to. For a check, what to put back if
                        the cgroups differ.
                      properties:
                        container:
                          minimum: 0
                          pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                          x-kubernetes-int-or-string: true
                          description: The container's, in cores.
                        pod:
                          minimum: 0
                          pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                          x-kubernetes-int-or-string: true
                          description: That of the pod as a whole, in cores.
                      type: object
                  required: &id001
                  - substrate
                  - namespace
                  - pod
                  - podUID
                  - container
                  - limit
                  type: object
                default: {}
                description: By container ID. A container that leaves this map gets its original limit
                  back.
                type: object
              checks:
                additionalProperties:
                  description: The CPU limit that one container is to have.
                  properties:
                    substrate:
                      description: The Substrate that names the container.
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                      type: string
                    namespace:
                      description: The namespace of the pod.
                      maxLength: 63
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                      type: string
                    pod:
                      description: The name of the pod.
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                      type: string
                    podUID:
                      description: The UID of the pod.
                      maxLength: 36
                      pattern: ^[-0-9a-f]{8,36}$
                      type: string
                    container:
                      description: The name of the container.
                      maxLength: 63
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                      type: string
                    limit:
                      description: The limit, in cores.
                      minimum: 1
                      pattern: ^(0*[1-9][0-9]*([.][0-9]*)?|0*[.]0*[1-9][0-9]*)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                      x-kubernetes-int-or-string: true
                    declared:
                      description: For an order, what to go back to. For a check, what to put back if
                        the cgroups differ.
                      properties:
                        container:
                          minimum: 0
                          pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                          x-kubernetes-int-or-string: true
                          description: The container's, in cores.
                        pod:
                          minimum: 0
                          pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                          x-kubernetes-int-or-string: true
                          description: That of the pod as a whole, in cores.
                      type: object
                  required: *id001
                  type: object
                type: object
                description: 'By container ID: limits that the kubelet sets, and that the agent is to
                  read back.'
            type: object
          status:
            description: What the agent did and read.
            properties:
              observedGeneration:
                description: The generation of the orders that these reports answer.
                type: integer
              leaseNamespace:
                type: string
                description: Where the agent renews its Lease.
              containers:
                additionalProperties:
                  description: How one container stands. It stays until the original limit is back.
                  properties:
                    substrate:
                      description: The Substrate that gave the order.
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                      type: string
                    podUID:
                      description: The UID of the pod.
                      maxLength: 36
                      pattern: ^[-0-9a-f]{8,36}$
                      type: string
                    originals:
                      description: Stored here before the cgroup is first written.
                      properties:
                        container:
                          description: The container's.
                          type: integer
                        pod:
                          description: That of the pod's cgroup, its parent.
                          type: integer
                      required: &id002
                      - container
                      - pod
                      type: object
                    limit:
                      minimum: 0
                      pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                      x-kubernetes-int-or-string: true
                      description: The limit that was read back, in cores.
                    error:
                      type: string
                      description: Why the order cannot be carried out.
                    cause:
                      type: string
                      description: The kind of error, if it is one of Absent, Unfound, Cpuset, Capped
                        and NoQuota.
                    declared:
                      description: The pod's own limits, as the order last gave them.
                      properties:
                        container:
                          minimum: 0
                          pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                          x-kubernetes-int-or-string: true
                          description: The container's, in cores.
                        pod:
                          minimum: 0
                          pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                          x-kubernetes-int-or-string: true
                          description: That of the pod as a whole, in cores.
                      type: object
                  required: &id003
                  - substrate
                  - podUID
                  type: object
                description: By container ID.
                type: object
              checks:
                additionalProperties:
                  description: How one container stands. It stays until the original limit is back.
                  properties:
                    substrate:
                      description: The Substrate that gave the order.
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                      type: string
                    podUID:
                      description: The UID of the pod.
                      maxLength: 36
                      pattern: ^[-0-9a-f]{8,36}$
                      type: string
                    originals:
                      description: Stored here before the cgroup is first written.
                      properties:
                        container:
                          description: The container's.
                          type: integer
                        pod:
                          description: That of the pod's cgroup, its parent.
                          type: integer
                      required: *id002
                      type: object
                    limit:
                      minimum: 0
                      pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                      x-kubernetes-int-or-string: true
                      description: The limit that was read back, in cores.
                    error:
                      type: string
                      description: Why the order cannot be carried out.
                    cause:
                      type: string
                      description: The kind of error, if it is one of Absent, Unfound, Cpuset, Capped
                        and NoQuota.
                    declared:
                      description: The pod's own limits, as the order last gave them.
                      properties:
                        container:
                          minimum: 0
                          pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                          x-kubernetes-int-or-string: true
                          description: The container's, in cores.
                        pod:
                          minimum: 0
                          pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)(m|k|M|G|T|Ki|Mi|Gi|Ti|[eE][+-]?[0-9]{1,2})?$
                          x-kubernetes-int-or-string: true
                          description: That of the pod as a whole, in cores.
                      type: object
                  required: *id003
                  type: object
                type: object
                description: The answers to the checks, by container ID.
            type: object
            x-kubernetes-map-type: atomic
    subresources:
      status: {}
---
# Generated from slicebroker.api by `make generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Delete=false
  name: slicejournals.slicebroker.io
spec:
  group: slicebroker.io
  scope: Cluster
  names:
    kind: SliceJournal
    plural: slicejournals
    singular: slicejournal
  versions:
  - name: v1alpha1
    served: true
    storage: true
    additionalPrinterColumns:
    - name: Tenant
      type: string
      jsonPath: .spec.namespace
      priority: 0
    - name: Substrate
      type: string
      jsonPath: .spec.substrate
      priority: 0
    - name: Month
      type: string
      jsonPath: .spec.month
      priority: 0
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
      priority: 0
    schema:
      openAPIV3Schema:
        type: object
        description: A page of one tenant's charges, credits and refunds. `slicebroker charges` reads
          these.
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
            description: Some of the lines of one namespace on one Substrate in one month. The operator
              writes it.
            properties:
              substrate:
                description: The Substrate.
                type: string
              namespace:
                description: The namespace that the lines are for.
                type: string
              month:
                description: The calendar month in UTC, such as 2027-01.
                type: string
              page:
                description: The page's number within the month, from 1.
                type: integer
              lines:
                description: The lines, in the order in which they were written.
                items:
                  description: One charge, credit or refund.
                  properties:
                    id:
                      description: Identifies the line, so that it is written only once.
                      type: string
                    time:
                      description: When it was charged, credited or refunded.
                      format: date-time
                      maxLength: 40
                      type: string
                    type:
                      enum:
                      - Charge
                      - Credit
                      - Refund
                      - OpeningBalance
                      type: string
                      description: OpeningBalance is the sum of earlier charges that have no lines of
                        their own.
                    amount:
                      description: What the tenant owes for it. A credit or a refund is negative.
                      type: string
                    slice:
                      description: The name of the SliceRequest.
                      type: string
                    description:
                      description: What it is for.
                      type: string
                    slices:
                      description: How many admitted slices it stands for.
                      type: integer
                  required:
                  - id
                  - time
                  - type
                  - amount
                  type: object
                type: array
                x-kubernetes-list-type: atomic
            required:
            - substrate
            - namespace
            - month
            - page
            - lines
            type: object
---
# Generated from slicebroker.api by `make generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Delete=false
  name: slicestatements.slicebroker.io
spec:
  group: slicebroker.io
  scope: Namespaced
  names:
    kind: SliceStatement
    plural: slicestatements
    singular: slicestatement
  versions:
  - name: v1alpha1
    served: true
    storage: true
    additionalPrinterColumns:
    - name: Substrate
      type: string
      jsonPath: .spec.substrate
      priority: 0
    - name: Month
      type: string
      jsonPath: .spec.month
      priority: 0
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
      priority: 0
    schema:
      openAPIV3Schema:
        type: object
        description: The tenant's own copy of a SliceJournal.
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
            description: Some of the lines of one namespace on one Substrate in one month. The operator
              writes it.
            properties:
              substrate:
                description: The Substrate.
                type: string
              namespace:
                description: The namespace that the lines are for.
                type: string
              month:
                description: The calendar month in UTC, such as 2027-01.
                type: string
              page:
                description: The page's number within the month, from 1.
                type: integer
              lines:
                description: The lines, in the order in which they were written.
                items:
                  description: One charge, credit or refund.
                  properties:
                    id:
                      description: Identifies the line, so that it is written only once.
                      type: string
                    time:
                      description: When it was charged, credited or refunded.
                      format: date-time
                      maxLength: 40
                      type: string
                    type:
                      enum:
                      - Charge
                      - Credit
                      - Refund
                      - OpeningBalance
                      type: string
                      description: OpeningBalance is the sum of earlier charges that have no lines of
                        their own.
                    amount:
                      description: What the tenant owes for it. A credit or a refund is negative.
                      type: string
                    slice:
                      description: The name of the SliceRequest.
                      type: string
                    description:
                      description: What it is for.
                      type: string
                    slices:
                      description: How many admitted slices it stands for.
                      type: integer
                  required:
                  - id
                  - time
                  - type
                  - amount
                  type: object
                type: array
                x-kubernetes-list-type: atomic
            required:
            - substrate
            - namespace
            - month
            - page
            - lines
            type: object
