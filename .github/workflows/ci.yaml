name: CI

on:
  pull_request:
  push:
    branches: [main]
    tags: ["v*"]

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

env:
  RUSTUP_TOOLCHAIN: "1.95"
  CARGO_INCREMENTAL: "0"

jobs:
  kind:
    runs-on: ubuntu-24.04
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v4
        # scripts/check-compat reads the released commit.
        with: {persist-credentials: false, fetch-depth: 0}
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal --component clippy,rustfmt
      - uses: Swatinem/rust-cache@v2
        with: {cache-directories: ~/.cache/throng/tools}
      - uses: actions/setup-go@v5
        with:
          go-version-file: e2e/tools/addons/go.mod
          cache-dependency-path: e2e/tools/*/go.sum
      - uses: azure/setup-helm@v4
      - uses: helm/kind-action@v1
        with: {cluster_name: throng}
      - name: Let the tests make network namespaces without root
        run: sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0
      - run: scripts/test --context kind-throng
        # The tests that need root are left out and listed, which CI=true would make a failure.
        env: {CI: "false"}

  install:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with: {persist-credentials: false, fetch-depth: 0}
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal
      - uses: Swatinem/rust-cache@v2
      - run: scripts/check-install
        env: {CARGO_TARGET_DIR: target}

  image:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with: {persist-credentials: false}
      - run: docker build --tag throng:ci .
      - run: docker run --rm --interactive --network none throng:ci run - < manifests/quickstart.yaml
      - run: docker save throng:ci | gzip > throng-image.tar.gz
      - uses: actions/upload-artifact@v4
        with: {name: throng-image, path: throng-image.tar.gz, if-no-files-found: error}

  binaries:
    strategy:
      fail-fast: false
      matrix:
        include:
          # The oldest Ubuntu on offer, so that the binaries need no newer glibc.
          - {runner: ubuntu-22.04, platform: linux-amd64}
          - {runner: ubuntu-22.04-arm, platform: linux-arm64}
          - {runner: macos-15, platform: darwin-arm64}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 45
    env:
      NAME: throng-${{ matrix.platform }}
    steps:
      - uses: actions/checkout@v4
        with: {persist-credentials: false}
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal
      - run: cargo build --release --locked -p throng
      - run: target/release/throng run manifests/quickstart.yaml
      - name: Pack
        run: |
          mkdir "$NAME"
          cp target/release/throng LICENSE "$NAME"
          ln -s throng "$NAME/kubectl-throng"
          tar -czf "$NAME.tar.gz" "$NAME"
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ env.NAME }}
          path: ${{ env.NAME }}.tar.gz
          if-no-files-found: error
