//! `throng plan` for a LoadTest.

use anyhow::Result;
use throng_model::units::{format_count, format_duration, format_rate};
use throng_model::{Plan, Sizing};

use super::args::PlanArgs;
use crate::input::LoadTest;
use crate::process::exit::Exit;
use crate::process::output;
use crate::report::terminal;

pub(super) fn plan(test: &LoadTest, args: &PlanArgs) -> Result<Exit> {
    let workers = args.test.workers.map(usize::from);
    let plan = Plan::new(
        &test.scenario,
        Sizing { endpoints: test.endpoints, workers, connections_per_process: None },
    );
    output::print(&if args.json {
        serde_json::to_string_pretty(&plan)?
    } else {
        describe(test, &plan)
    })?;
    output::warn(&plan.warnings);
    Ok(Exit::Success)
}

fn describe(test: &LoadTest, plan: &Plan) -> String {
    let about = if plan.closed_loop {
        "at least "
    } else if plan.estimated {
        "about "
    } else {
        ""
    };
    let steps = test.scenario.steps.iter();
    let phases: Vec<String> = steps
        .map(|step| format!("{} {}", step.action.name(), format_duration(step.action.duration())))
        .collect();
    let facts = [
        ("clients", format_count(plan.clients)),
        ("workers", format_count(plan.workers as u64)),
        (
            "messagesPerSecond",
            format!(
                "{about}{} ({} in all)",
                format_rate(plan.messages_per_second),
                format_count(plan.messages)
            ),
        ),
        (
            "deliveriesPerSecond",
            format!(
                "{about}{} ({} in all)",
                format_rate(plan.deliveries_per_second),
                format_count(plan.deliveries)
            ),
        ),
        (
            "duration",
            format!("{} ({})", format_duration(test.scenario.duration()), phases.join(", ")),
        ),
        (
            "resources",
            format!(
                "{}m CPU and {}Mi of memory per worker, for up to {} connections",
                plan.resources.cpu_millis,
                plan.resources.memory_bytes >> 20,
                format_count(plan.connections_per_worker),
            ),
        ),
    ];
    let hub = plan.azure_iot_hub.as_ref().map(|size| ("azureIotHub", size.to_string()));
    let facts: String =
        facts.iter().chain(&hub).map(|(label, value)| format!("{label:<21}{value}\n")).collect();
    let mut groups = vec![
        ["group", "clients", "messages/s per client", "messages/s"].map(String::from).to_vec(),
    ];
    groups.extend(plan.groups.iter().map(|group| {
        vec![
            group.name.clone(),
            format_count(group.clients),
            format_rate(group.messages_per_second_per_client),
            format_rate(group.messages_per_second),
        ]
    }));
    format!("LoadTest {}\n\n{facts}\n{}", test.name, terminal::table(&groups))
}
