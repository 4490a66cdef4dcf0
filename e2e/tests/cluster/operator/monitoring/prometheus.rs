//! A Prometheus on loopback. It reaches pods through `kubectl proxy`, since on kind their own
//! addresses are out of reach.

use std::net::TcpListener;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Process, Server, eventually, text, try_run};

pub(super) struct Prometheus {
    url: String,
    _server: Process,
    _proxy: Server,
    _folder: TempDir,
}

impl Prometheus {
    /// Each job is a monitor's endpoint, with the pods that the monitor finds.
    pub(super) fn start(jobs: &[(&Value, Vec<Value>)]) -> Self {
        let proxy = Server::api_proxy("/proxy/metrics$");
        let jobs = jobs.iter().enumerate().map(|(number, (endpoint, pods))| {
            let relabelings = endpoint["relabelings"].as_array().into_iter().flatten();
            let relabelings = relabelings.map(|rule| {
                json!({
                    "action": rule["action"],
                    "source_labels": rule["sourceLabels"],
                    "target_label": rule["targetLabel"],
                })
            });
            let targets = pods
                .iter()
                .map(|pod| json!({"targets": [proxy.address], "labels": labels(pod, endpoint)}));
            json!({
                "job_name": format!("job-{number}"),
                "static_configs": targets.collect::<Vec<_>>(),
                "relabel_configs": relabelings.collect::<Vec<_>>(),
            })
        });
        let config = json!({"global": {"scrape_interval": "2s"}, "scrape_configs": jobs.collect::<Vec<_>>()});
        let folder = TempDir::new().expect("a temporary folder");
        std::fs::write(folder.path().join("config.yaml"), config.to_string()).expect("a file");

        let free = TcpListener::bind("127.0.0.1:0").and_then(|listener| listener.local_addr());
        let address = free.expect("a free port").to_string();
        let mut command = Command::new("prometheus");
        command.args([
            "--config.file=config.yaml",
            "--storage.tsdb.path=data",
            "--log.level=error",
        ]);
        command.args(["--web.listen-address", &address]).current_dir(&folder);
        let mut server = Process(command.spawn().expect("run `apt-get install prometheus`"));
        let url = format!("http://{address}");
        eventually("Prometheus to start", || {
            assert_eq!(server.0.try_wait().expect("its state"), None, "Prometheus has exited");
            ask(&url, "up").ok()
        });
        Self { url, _server: server, _proxy: proxy, _folder: folder }
    }

    /// The value of each series.
    pub(super) fn query(&self, query: &str) -> Vec<f64> {
        let answer = ask(&self.url, query).unwrap_or_else(|error| panic!("{query}: {error}"));
        let series: Vec<Value> = serde_json::from_str(&answer).expect("a vector");
        series.iter().map(|one| text(&one["value"][1]).parse().expect("a number")).collect()
    }
}

fn ask(url: &str, query: &str) -> Result<String, String> {
    try_run(Command::new("promtool").args(["query", "instant", "--format=json", url, query]), "")
}

/// What Kubernetes discovery and the Prometheus Operator give a pod's target.
fn labels(pod: &Value, endpoint: &Value) -> Value {
    let [name, namespace] = ["name", "namespace"].map(|field| text(&pod["metadata"][field]));
    let mut ports = pod["spec"]["containers"][0]["ports"].as_array().into_iter().flatten();
    let port = ports.find(|port| port["name"] == endpoint["port"]).expect("a port of that name");
    let (port, path) = (&port["containerPort"], text(&endpoint["path"]));
    let mut labels = json!({
        "namespace": namespace,
        "pod": name,
        "__metrics_path__": format!("/api/v1/namespaces/{namespace}/pods/{name}:{port}/proxy{path}"),
    });
    for (key, value) in pod["metadata"]["labels"].as_object().into_iter().flatten() {
        let key = key.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
        labels[format!("__meta_kubernetes_pod_label_{key}")] = value.clone();
    }
    labels
}
