//! `throng operator`.

use std::net::SocketAddr;

use anyhow::Result;
use clap::Args;
use throng_operator::{Election, Settings};
use tokio::runtime::Runtime;

use crate::process::exit::Exit;
use crate::process::output::start_logging;
use crate::process::runtime::StopSignals;

#[derive(Args)]
pub(crate) struct OperatorArgs {
    /// Throng's own image, for generator pods and the embedded broker
    #[arg(long, env = "THRONG_IMAGE")]
    image: String,
    /// The pull policy for that image
    #[arg(long, env = "THRONG_IMAGE_PULL_POLICY")]
    image_pull_policy: Option<String>,
    /// Images in place of the engines' official ones, as ENGINE=IMAGE,…
    #[arg(long, env = "THRONG_ENGINE_IMAGES", default_value = "", hide_default_value = true)]
    engine_images: throng_operator::EngineImages,
    /// Serve only these namespaces, as NAME,… [default: all]
    #[arg(long, env = "THRONG_NAMESPACES", default_value = "", hide_default_value = true)]
    namespaces: throng_operator::Namespaces,
    /// Elect a leader on this Lease [default: none, so run only one replica]
    #[arg(long, env = "THRONG_LEASE", value_name = "NAMESPACE/NAME", requires = "identity")]
    lease: Option<throng_operator::LeaseName>,
    /// This replica's own name in the Lease, such as its pod's
    #[arg(long, env = "THRONG_IDENTITY", requires = "lease")]
    #[arg(value_parser = clap::builder::NonEmptyStringValueParser::new())]
    identity: Option<String>,
    /// Where to serve /healthz, /readyz and /metrics
    #[arg(long, default_value = "0.0.0.0:8080")]
    listen: SocketAddr,
}

pub(crate) fn operator(args: OperatorArgs) -> Result<Exit> {
    start_logging("info")?;
    let settings = Settings {
        image: args.image,
        image_pull_policy: args.image_pull_policy,
        engine_images: args.engine_images,
        listen: args.listen,
        namespaces: args.namespaces,
        election: args
            .lease
            .zip(args.identity)
            .map(|(lease, identity)| Election { lease, identity }),
    };
    let runtime = Runtime::new()?;
    // It handles the signal itself, since it has a Lease to release.
    let outcome: Result<()> = runtime.block_on(async {
        let mut stop = StopSignals::listen()?;
        Ok(throng_operator::run(settings, stop.next()).await?)
    });
    runtime.shutdown_background();
    outcome.map(|()| Exit::Success)
}
