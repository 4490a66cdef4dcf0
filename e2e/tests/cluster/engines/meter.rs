//! The broker's CPU and memory in a result.

use serde_json::{Value, json};

use super::fixtures::trusting;
use super::lab::{Lab, traffic};
use crate::support::alone;

const DEVICES: f64 = 200.0;

#[track_caller]
fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("expected a number, found {value}"))
}

#[track_caller]
fn assert_near(what: &str, ours: f64, theirs: f64, share: f64) {
    eprintln!("{what}: {ours} against {theirs}");
    assert!((ours - theirs).abs() <= theirs * share, "{what}: {ours} is not near {theirs}");
}

/// What the kernel says inside the broker's container, where the meter does not look.
struct Kernel {
    cpu_seconds: f64,
    peak_bytes: f64,
}

impl Kernel {
    fn read(lab: &Lab) -> Self {
        let text = lab.shell(
            r#"cd /sys/fs/cgroup
            if read -r used <cpuacct/cpuacct.usage; then echo "usage_usec $((used / 1000))"; else cat cpu.stat; fi
            for process in /proc/[0-9]*; do
              if read -r name <"$process/comm" && [ "$name" = mosquitto ]; then cat "$process/status"; fi
            done"#,
        );
        let field = |name: &str| -> f64 {
            let mut words = text.split_whitespace().skip_while(|&word| word != name);
            words.nth(1).unwrap_or_else(|| panic!("no {name} in {text}")).parse().unwrap()
        };
        Self { cpu_seconds: field("usage_usec") / 1e6, peak_bytes: field("VmHWM:") * 1024.0 }
    }
}

#[test]
fn the_brokers_cpu_and_memory_agree_with_the_kernels_own_accounts() {
    let _turn = alone();
    let lab = Lab::new();
    // A large key makes a handshake dear for the broker alone.
    lab.deploy(json!({
        "engine": "mosquitto",
        "tls": lab.add_certificate(4096),
        "resources": {"requests": {"cpu": "100m"}, "limits": {"cpu": "1500m"}},
    }));
    assert_eq!(lab.await_broker("Ready")["coresPerNode"], 1.5);
    let spec = json!({
        "target": {"brokerCluster": "broker"},
        "groups": [{
            "name": "devices",
            "count": DEVICES as u32,
            "publish": [{"topic": "echo/{i}", "qos": 1}],
            "subscribe": [{"topic": "echo/{i}", "qos": 1}],
        }],
        "phases": [
            {"connect": {"over": "4s", "timeout": "60s"}},
            {"publish": {"duration": "5s", "warmup": "0s", "drain": "30s"}},
        ],
    });
    let before = Kernel::read(&lab);
    let status = lab.run("metered", trusting(spec));
    let after = Kernel::read(&lab);
    assert_eq!(status["verdict"], "Passed", "{status:#}");
    assert_eq!(status["summary"]["messages"]["received"], 1000);

    let result = lab.result(&status);
    let (whole, phases) = (&result["summary"]["broker"], result["phases"].as_array().unwrap());
    assert_eq!(&status["summary"]["broker"], whole);
    let cores = |phase: &Value| number(&phase["summary"]["broker"]["cpuCores"]);
    let length = |phase: &Value| number(&phase["endSecond"]) - number(&phase["startSecond"]);
    // The cgroup also pays for readiness probes, and for the commands that read it.
    let used = after.cpu_seconds - before.cpu_seconds;
    let by_phase = phases.iter().map(|phase| cores(phase) * length(phase)).sum();
    assert_near("CPU seconds by phase", by_phase, used, 0.25);
    let in_all = number(&whole["cpuCores"]) * phases.iter().map(length).sum::<f64>();
    assert_near("CPU seconds in all", in_all, used, 0.25);
    let points = result["broker"]["points"].as_array().unwrap();
    let (mut over_time, mut since) = (0.0, 0.0);
    for point in points {
        over_time += number(&point["cpuCores"]) * (number(&point["second"]) - since);
        since = number(&point["second"]);
    }
    assert_near("CPU seconds over time", over_time, used, 0.25);

    assert_near("peak memory", number(&whole["peakMemoryBytes"]), after.peak_bytes, 0.1);
    let last = number(&points.last().unwrap()["memoryBytes"]);
    assert_near("memory at the end", last, after.peak_bytes, 0.1);
    let each = (after.peak_bytes - before.peak_bytes) / DEVICES;
    assert_near("memory per connection", number(&whole["memoryPerConnectionBytes"]), each, 0.25);

    let rate = number(&result["summary"]["throughput"]["sentPerSecond"]);
    assert_near("per core given", number(&whole["messagesPerProvisionedCore"]), rate / 1.5, 0.001);
    // The phase lasts longer than its 5 s of sending, until a round sees that it has drained.
    let while_sending = cores(&phases[1]) * length(&phases[1]) / 5.0;
    assert_near("per core used", number(&whole["messagesPerUsedCore"]), rate / while_sending, 0.25);
}

#[test]
fn the_embedded_broker_is_metered_but_not_when_a_url_names_it() {
    let lab = Lab::new();
    lab.deploy(json!({"engine": "embedded"}));
    let url = lab.await_broker("Ready")["url"].take();
    let result = lab.assert_delivers("inside", traffic(), 1);
    let figures = &result["summary"]["broker"];
    assert!(number(&figures["peakMemoryBytes"]) > 1e6, "{figures}");
    assert!(figures.get("messagesPerProvisionedCore").is_none(), "the spec gives it no cores");

    let mut spec = traffic();
    spec["target"] = json!({"urls": [url]});
    let result = lab.assert_delivers("outside", spec, 1);
    assert!(result["summary"].get("broker").is_none());
    let why = "The broker's CPU and memory are not known: only a BrokerCluster with its meter can be read.";
    assert_eq!(result["broker"], json!({"unavailable": why}));
}
