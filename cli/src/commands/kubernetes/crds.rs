//! `throng crds`.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;

use crate::process::exit::Exit;
use crate::process::output;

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
        let path = dir.join(name);
        fs::create_dir_all(dir)
            .and_then(|()| fs::write(&path, yaml))
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(Exit::Success)
}
