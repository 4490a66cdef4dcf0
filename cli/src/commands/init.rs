//! `throng init`.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;

use super::schema;
use crate::process::exit::{Exit, invalid};
use crate::process::{destination, output};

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
    // This only takes the name, so that no test is overwritten.
    File::create_new(&args.file).map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => invalid(format!("{shown} exists; name another file")),
        _ => invalid(format!("cannot create {shown}: {error}")),
    })?;
    let modeline = args.schema.then(|| format!("# yaml-language-server: $schema={SCHEMA_FILE}\n"));
    destination::write(&args.file, modeline.unwrap_or_default() + STARTER)
        .inspect_err(|_| _ = fs::remove_file(&args.file))?;
    if args.schema {
        // One that is there already is replaced, since it may be that of an older version.
        destination::write(&schema_file, schema::json())?;
    }
    output::note(&format!("Wrote {shown}. Next: throng run {shown}"));
    Ok(Exit::Success)
}
