apiVersion: v2
name: slicebroker
description: Priced admission and enforcement of 5G network slices
type: application
version: 0.3.0
appVersion: "0.3.0"
kubeVersion: ">=1.29.0-0"
keywords: [5g, network-slicing, admission-control, operator]
