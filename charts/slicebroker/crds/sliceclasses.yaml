---
# Generated from slicebroker.api by `make generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  labels:
    app.kubernetes.io/managed-by: Helm
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Delete=false
    slicebroker.io/schema-digest: "44fc360a621e0f59"
    meta.helm.sh/release-name: slicebroker
    meta.helm.sh/release-namespace: slicebroker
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
