//! Checks a `payload`.

use std::ops::RangeInclusive;
use std::sync::Arc;

use crate::base::problem::Problems;
use crate::base::units::parse_size;
use crate::spec::inputs::Inputs;
use crate::spec::{Format, PayloadSpec, Scalar, SizeSpec};
use crate::workload::payload::{Content, Payload, Sizes};
use crate::workload::trace::Trace;

const DEFAULT_SIZE: usize = 64;
/// An MQTT packet holds just under 256 MiB, its topic included.
const MAX_SIZE: usize = 255 << 20;
const SMALLEST_JSON: usize = "{}".len();

pub(super) fn has_own_sizes(spec: &PayloadSpec) -> bool {
    spec.size.is_some() || !spec.sizes.is_empty() || spec.template.is_some() || spec.from.is_some()
}

/// A trace gives the sizes unless the payload has its own.
pub(super) fn check(
    path: &str,
    spec: &PayloadSpec,
    trace: Option<Arc<Trace>>,
    inputs: &Inputs,
    problems: &mut Problems,
) -> Option<Payload> {
    let at = |field: &str| format!("{path}.{field}");
    let filled = |sizes: Sizes| {
        if spec.format == Some(Format::Json) {
            Content::Json(sizes)
        } else {
            Content::Binary(sizes)
        }
    };
    let fixed = |size: usize| Sizes::Weighted(vec![(size..=size, 1.0)]);
    let content = match (&spec.size, spec.sizes.as_slice(), &spec.template, &spec.from, spec.format)
    {
        (None, [], None, None, _) => filled(trace.map_or(fixed(DEFAULT_SIZE), Sizes::Trace)),
        (Some(size), [], None, None, _) => {
            filled(fixed(problems.check(&at("size"), check_size(size))?))
        }
        (None, entries, None, None, _) => filled(check_sizes(&at("sizes"), entries, problems)?),
        (None, [], Some(text), None, None) => {
            problems.check(&at("template"), Content::template(text))?
        }
        (None, [], None, Some(_), None) => {
            Content::Bytes(problems.check(&at("from"), inputs.get(&at("from")).cloned())?)
        }
        _ => {
            problems.add(
                path,
                "set one of size, sizes, template and from; format goes with the first two",
            );
            return None;
        }
    };
    let payload = Payload::new(content);
    if *payload.sizes().end() > MAX_SIZE {
        problems.add(path, "can be larger than 255MiB, the most that MQTT carries; lower it");
    } else if spec.format == Some(Format::Json) && *payload.sizes().start() < SMALLEST_JSON {
        problems.add(path, "can be smaller than 2 bytes, the least that JSON takes; raise it");
    }
    Some(payload)
}

fn check_size(size: &Scalar) -> Result<usize, String> {
    let size =
        usize::try_from(parse_size(&size.to_string())?).ok().filter(|&size| size <= MAX_SIZE);
    size.ok_or_else(|| "is larger than 255MiB, the most that MQTT carries; lower it".to_owned())
}

fn check_sizes(path: &str, specs: &[SizeSpec], problems: &mut Problems) -> Option<Sizes> {
    let mut entries = problems
        .check_each(path, specs, |path, spec, problems| problems.check(path, check_entry(spec)))?;
    let total: f64 = entries.iter().map(|(_, weight)| weight).sum();
    let mut so_far = 0.0;
    for (_, weight) in &mut entries {
        so_far += *weight / total;
        *weight = so_far;
    }
    Some(Sizes::Weighted(entries))
}

fn check_entry(spec: &SizeSpec) -> Result<(RangeInclusive<usize>, f64), String> {
    let range = match (&spec.size, &spec.min, &spec.max) {
        (Some(size), None, None) => check_size(size)?..=check_size(size)?,
        (None, Some(min), Some(max)) => check_size(min)?..=check_size(max)?,
        _ => return Err("set size, or both min and max".into()),
    };
    match spec.weight.unwrap_or(1.0) {
        _ if range.is_empty() => Err("min is above max; swap them".into()),
        weight @ 1e-12..=1e12 => Ok((range, weight)),
        _ => Err("weight must be above 0".into()),
    }
}
