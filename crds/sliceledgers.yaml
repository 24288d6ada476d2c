# Generated from slicebroker.api by `make generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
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
