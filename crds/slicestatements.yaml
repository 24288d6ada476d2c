# Generated from slicebroker.api by `make generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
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
