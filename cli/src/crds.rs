//! `throng crds`.

use std::fs;

use anyhow::{Context, Result};

use crate::args::CrdsArgs;
use crate::exit::Exit;
use crate::output;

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
