name: CI
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read

jobs:
  test:
    name: Lint and make ${{ matrix.target }}, Python ${{ matrix.python }}
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - {target: test, python: "3.11"}
          - {target: test, python: "3.14"}
          - {target: floors, python: "3.11"}
    steps:
      - uses: actions/checkout@v4
        with: {fetch-depth: 0} # tests upgrade from the earlier releases
      - uses: actions/setup-python@v5
        with: {python-version: "${{ matrix.python }}"}
      # As root, because tests make network namespaces and cgroups, and here a skip is a failure.
      - run: sudo env "PATH=$PATH" .ci/run ${{ matrix.target }}

  newest:
    name: The newest Kubernetes, built by Go
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        with: {fetch-depth: 0}
      - uses: actions/setup-python@v5
        with: {python-version: "3.11"}
      - run: sudo env "PATH=$PATH" .ci/run test-newest

  newcomer:
    name: The demo, with only Python, make and openssl
    runs-on: ubuntu-24.04
    container: debian:12-slim
    timeout-minutes: 45
    steps:
      - run: apt-get update && apt-get install -y --no-install-recommends ca-certificates make openssl python3
      - uses: actions/checkout@v4
      - run: make demo
      - run: test "$(du -sm .venv | cut -f1)" -lt 1000 && test ! -e .venv/bin/torchrun

  images:
    name: Both images
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    strategy:
      matrix:
        target: [slim, operator]
    steps:
      - uses: actions/checkout@v4
      - run: docker build --target ${{ matrix.target }} --tag slicebroker .
      - run: >-
          docker run --rm --volume "$PWD/examples:/examples:ro" slicebroker
          decide -f /examples/testbed.yaml /examples/request.yaml

  kind:
    name: kind, Kubernetes ${{ matrix.kubernetes }}
    runs-on: ubuntu-24.04
    timeout-minutes: 75
    strategy:
      fail-fast: false
      matrix:
        kubernetes: ["1.29", current]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "3.11"}
      - uses: actions/cache@v4
        with:
          path: ~/.cache/slicebroker
          key: kind-programs-${{ hashFiles('testbed/tools/conda.lock', 'testbed/tools/*/go.mod') }}
      - run: make kind-e2e ARGS=--kubernetes=${{ matrix.kubernetes }}
      - uses: actions/upload-artifact@v4
        if: failure()
        with:
          name: kind-logs-${{ matrix.kubernetes }}
          path: out/

  core:
    name: A real Open5GS
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "3.11"}
      - name: Install Open5GS from its makers' packages, and the tools
        run: |
          sudo add-apt-repository -y ppa:open5gs/latest
          sudo apt-get install -y --no-install-recommends open5gs-{nrf,ausf,udm,udr,pcf,bsf,nssf,amf,smf,upf} \
            ethtool iperf3 iputils-ping libsctp1 openvswitch-switch prometheus tcpdump
          sudo systemctl stop 'open5gs-*'
      - name: Take UERANSIM's two programs out of a published image
        run: |
          mkdir "$RUNNER_TEMP/ueransim"
          container=$(docker create free5gc/ueransim:latest true)
          for program in nr-gnb nr-ue; do docker cp "$container:/ueransim/$program" "$RUNNER_TEMP/ueransim"; done
      - run: make install-slim
      - run: sudo env "PATH=$PATH" make core-check UERANSIM="$RUNNER_TEMP/ueransim"
      - uses: actions/upload-artifact@v4
        if: failure()
        with:
          name: core-logs
          path: out/

  onos:
    name: ONOS ${{ matrix.onos }}
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        onos: ["2.5.7", "2.7.0"]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "3.11"}
      - run: sudo apt-get update && sudo apt-get install -y --no-install-recommends openvswitch-switch
      - run: make onos-check IMAGE=onosproject/onos:${{ matrix.onos }}
