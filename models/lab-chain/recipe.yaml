summary: >-
  A model of the packet lab's STAND-INS: a UPF and a gNB that spend a fixed CPU time on each
  packet, and a real Open vSwitch queue between them. It says nothing about srsRAN or Open5GS.
credit: >-
  Measured with `python -m testbed.lab.sweep`. The networks and their chaining are those of
  Sulaiman, Sun, Salahuddin, Boutaba and Saleh, arXiv 2501.10285.
traffic: {rateMbps: 0.5, packetBytes: 1250}
stages:
  - name: upf
    resources: [{name: upf-cpu, unit: cores}]
  - name: ovs
    resources: [{name: transport, unit: bit/s}]
  - name: ran
    resources: [{name: ran-cpu, unit: cores}]
