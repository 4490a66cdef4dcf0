//! `throng compare`.

use std::num::NonZeroU32;
use std::path::Path;

use anyhow::Result;
use clap::Args;
use throng_model::experiment::{Compared, Comparison, Tolerance};

use crate::input::cluster::Location;
use crate::input::{AnyResult, LoadedResult};
use crate::process::exit::{Exit, invalid};
use crate::process::output;
use crate::report::terminal;

#[derive(Args)]
#[command(
    after_help = "Exit status: 0 no regression, 1 a regression, 2 invalid input, 4 it cannot be told."
)]
pub(crate) struct CompareArgs {
    /// The baseline: a result file, loadtest/NAME or experiment/NAME
    a: String,
    /// The result to compare with it
    b: String,
    /// Fail if a figure is worse by more than this, such as latency.endToEnd.p99=20%, or 10% for
    /// the main figures; repeat it for several
    #[arg(long, value_name = "[FIGURE=]PERCENT")]
    tolerance: Vec<Tolerance>,
    /// The price of one broker node for an hour, for the cost per million messages; give it twice
    /// if A and B differ
    #[arg(long, value_name = "PRICE", value_parser = price)]
    #[arg(requires = "nodes")]
    price_per_node_hour: Vec<f64>,
    /// The number of broker nodes that are paid for; give it twice if A and B differ
    #[arg(long, value_name = "N", requires = "price_per_node_hour")]
    nodes: Vec<NonZeroU32>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// The namespace of results on a cluster [default: the context's]
    #[arg(long, short)]
    namespace: Option<String>,
    /// The kubeconfig's context [default: the current one]
    #[arg(long)]
    context: Option<String>,
}

fn price(text: &str) -> Result<f64, &'static str> {
    let price = text.trim().parse().ok().filter(|price: &f64| price.is_finite() && *price > 0.0);
    price.ok_or("write a number above 0 with a decimal point, such as 0.19")
}

pub(crate) fn compare(args: &CompareArgs) -> Result<Exit> {
    let (prices, nodes) = (&args.price_per_node_hour, &args.nodes);
    if prices.len().max(nodes.len()) > 2 {
        return Err(invalid(
            "--price-per-node-hour and --nodes are given once for both, or once for A and once for B",
        ));
    }
    let hourly =
        |price: Option<&f64>, nodes: Option<&NonZeroU32>| Some(price? * f64::from(nodes?.get()));
    let a = load(&args.a, hourly(prices.first(), nodes.first()), args)?;
    let b = load(&args.b, hourly(prices.last(), nodes.last()), args)?;
    let comparison = Comparison::new(&a, &b, &args.tolerance)
        .map_err(|why| invalid(format!("cannot compare {} with {}: {why}", args.a, args.b)))?;
    let text = if args.json {
        serde_json::to_string_pretty(&comparison)?
    } else {
        terminal::comparison::render(&comparison, &args.a, &args.b)
    };
    output::print(&text)?;
    Ok(comparison.verdict.into())
}

fn load(source: &str, price: Option<f64>, args: &CompareArgs) -> Result<Compared> {
    let location =
        Location { namespace: args.namespace.clone(), context: args.context.clone(), run: None };
    Ok(match LoadedResult::load(Path::new(source), &location, false)?.result {
        AnyResult::Run(result) => Compared::run(&result, price),
        AnyResult::Experiment(result) => Compared::experiment(&result, price),
    })
}
