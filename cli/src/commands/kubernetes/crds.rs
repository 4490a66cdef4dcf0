//! `throng crds`.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;

use crate::process::exit::Exit;
use crate::process::{destination, output};

#[derive(Args)]
pub(crate) struct CrdsArgs {
    /// Write one file each into this folder
    #[arg(long)]
    dir: Option<PathBuf>,
}

pub(crate) fn crds(args: &CrdsArgs) -> Result<Exit> {
    for (name, yaml) in throng_operator::crds()? {
        let Some(dir) = &args.dir else {
            output::print(&format!("---\n{yaml}"))?;
            continue;
        };
        fs::create_dir_all(dir).with_context(|| format!("cannot create {}", dir.display()))?;
        destination::write(&dir.join(name), yaml)?;
    }
    Ok(Exit::Success)
}
