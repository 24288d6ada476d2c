summary: >-
  Downlink throughput per user of one slice on an srsRAN, Open5GS and Open vSwitch testbed,
  measured end to end against the gNB's CPU limit and the transport queue's rate. The UPF's CPU
  was not varied.
credit: >-
  Measurements by Muhammad Sulaiman and co-authors: train_dataset.csv of
  https://github.com/sulaimanalmani/5G-resource-allocation-dataset. The network is that of
  Sulaiman, Sun, Salahuddin, Boutaba and Saleh, arXiv 2501.10285.
settleSeconds: 15
# At 1% a setting of 55 rows may not miss once, so there each point of confidence costs the most.
confidencePercent: {1: 92.5, 5: 96, 10: 97}
steps: 400
stages:
  - name: slice
    time: time
    users: n_users
    resources:
      - {name: ran-cpu, column: cpu, unit: millicores}
      - {name: transport, column: bw, unit: Mbit/s}
    metrics: {throughputMbps: qos}
