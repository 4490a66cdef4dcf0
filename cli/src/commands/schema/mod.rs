//! `throng schema`.

mod reference;

use anyhow::Result;
use clap::{Args, ValueEnum};

use crate::process::exit::Exit;
use crate::process::output;

#[derive(Args)]
pub(crate) struct SchemaArgs {
    /// A JSON Schema for editors, or a reference to read
    #[arg(long, value_enum, default_value_t = Format::Json)]
    format: Format,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Json,
    Markdown,
}

pub(crate) fn schema(args: &SchemaArgs) -> Result<Exit> {
    output::print(&match args.format {
        Format::Json => json(),
        Format::Markdown => reference::render(&throng_operator::json_schema()),
    })?;
    Ok(Exit::Success)
}

pub(crate) fn json() -> String {
    format!("{:#}\n", throng_operator::json_schema())
}
