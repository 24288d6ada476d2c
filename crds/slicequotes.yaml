# Generated from slicebroker.api by `make generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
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
