# Generated from slicebroker.api by `make generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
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
