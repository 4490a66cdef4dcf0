//! `throng init`.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;

use super::schema;
use crate::process::exit::{Exit, invalid};
use crate::process::output;

const STARTER: &str = include_str!("starter.yaml");
const SCHEMA_FILE: &str = "throng.schema.json";

#[derive(Args)]
pub(crate) struct InitArgs {
    /// The file to create, or - for standard output
    #[arg(default_value = "loadtest.yaml")]
    file: PathBuf,
    /// Also write throng.schema.json beside it, for completion in editors
    #[arg(long)]
    schema: bool,
}

pub(crate) fn init(args: &InitArgs) -> Result<Exit> {
    if args.file == Path::new("-") {
        if args.schema {
            return Err(invalid("--schema writes beside the file; name one in place of -"));
        }
        output::print(STARTER)?;
        return Ok(Exit::Success);
    }
    let schema_file = args.file.with_file_name(SCHEMA_FILE);
    if args.schema && args.file == schema_file {
        return Err(invalid(format!("--schema writes {SCHEMA_FILE}; give the test another name")));
    }
    let shown = args.file.display();
    let mut file = File::create_new(&args.file).map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => invalid(format!("{shown} exists; name another file")),
        _ => invalid(format!("cannot create {shown}: {error}")),
    })?;
    let modeline = args.schema.then(|| format!("# yaml-language-server: $schema={SCHEMA_FILE}\n"));
    write!(file, "{}{STARTER}", modeline.unwrap_or_default())
        .with_context(|| format!("cannot write {shown}"))?;
    if args.schema {
        // One that is there already is replaced, since it may be that of an older version.
        fs::write(&schema_file, schema::json())
            .with_context(|| format!("cannot write {}", schema_file.display()))?;
    }
    output::note(&format!("Wrote {shown}. Next: throng run {shown}"));
    Ok(Exit::Success)
}
