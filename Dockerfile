FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
# Cargo trusts file times and the target folder outlives the build, so the
# workspace's own crates are always rebuilt; only dependencies are reused.
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target,sharing=locked \
    cargo clean --release --locked --workspace && \
    cargo build --release --locked -p throng \
        --config profile.release.package.throng-operator.opt-level=1 && \
    cp target/release/throng /throng

# e2e/images/throng.sh gives the test image the same path, user and entry point.
FROM debian:bookworm-slim
# For tests whose clients lose TCP segments on the way to the broker.
RUN apt-get update && \
    apt-get install --yes --no-install-recommends nftables && \
    rm -rf /var/lib/apt/lists/*
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /throng /usr/local/bin/throng
# Numeric, so that the kubelet can check runAsNonRoot.
USER 65532:65532
ENTRYPOINT ["/usr/local/bin/throng"]
