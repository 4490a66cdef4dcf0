//! The flags of `throng plan`.

use clap::Args;

use crate::input::TestArgs;

#[derive(Args)]
pub(crate) struct PlanArgs {
    #[command(flatten)]
    pub(super) test: TestArgs,
    /// Print JSON
    #[arg(long)]
    pub(super) json: bool,
}
