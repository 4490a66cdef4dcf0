//! Headless Chromium, driven through WebDriver.

use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use rustix::process::{Pid, Signal, geteuid, kill_process_group};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::runtime::Runtime;

use super::{Process, TIMEOUT, free_port};

const FLAGS: &str = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync \
    --disable-background-networking --disable-component-update --disable-dev-shm-usage \
    --window-size=1280,900";

pub(crate) struct Browser {
    driver: Process,
    /// The session's URL.
    session: String,
    runtime: Runtime,
    _profile: TempDir,
}

impl Browser {
    pub(crate) fn start() -> Self {
        let profile = TempDir::new().unwrap();
        let mut command = Command::new("chromedriver");
        command
            .arg(format!("--port={}", free_port()))
            .env("TMPDIR", profile.path())
            .stdout(Stdio::piped())
            .process_group(0);
        let mut driver = Process(command.spawn().expect("install chromium and chromium-driver"));
        let mut lines = BufReader::new(driver.0.stdout.as_mut().unwrap()).lines();
        let port = lines.find_map(|line| {
            Some(line.ok()?.split_once("successfully on port ")?.1.trim_end_matches('.').to_owned())
        });
        let session = format!("http://127.0.0.1:{}/session", port.expect("chromedriver to start"));
        let mut browser =
            Self { driver, session, runtime: Runtime::new().unwrap(), _profile: profile };
        // As root it does not start otherwise.
        let as_root = geteuid().is_root().then_some("--no-sandbox");
        let only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1";
        let flags: Vec<_> =
            FLAGS.split_whitespace().chain(as_root).chain([only_loopback]).collect();
        let wanted =
            json!({"goog:chromeOptions": {"args": flags}, "goog:loggingPrefs": {"browser": "ALL"}});
        let created = browser.call("", &json!({"capabilities": {"alwaysMatch": wanted}}));
        browser.session += &format!("/{}", created["sessionId"].as_str().unwrap());
        browser
    }

    /// Fails too if a page has opened a dialog.
    #[track_caller]
    pub(crate) fn call(&self, command: &str, body: &Value) -> Value {
        let client = reqwest::Client::builder().no_proxy().timeout(TIMEOUT).build().unwrap();
        let request = client.post(format!("{}{command}", self.session)).json(body);
        let mut answer: Value =
            self.runtime.block_on(async { request.send().await?.json().await }).unwrap();
        assert!(answer["value"]["error"].is_null(), "{command}: {}", answer["value"]["message"]);
        answer["value"].take()
    }

    pub(crate) fn open(&self, url: &str) {
        self.call("/url", &json!({"url": url}));
    }

    #[track_caller]
    pub(crate) fn evaluate(&self, expression: &str) -> Value {
        self.call("/execute/sync", &json!({"script": format!("return {expression}"), "args": []}))
    }

    /// The text of all elements that match, a line each.
    pub(crate) fn text(&self, selector: &str) -> String {
        let all = format!("[...document.querySelectorAll({})]", json!(selector));
        let text = self
            .evaluate(&format!("{all}.map((it) => it.innerText ?? it.textContent).join('\\n')"));
        text.as_str().unwrap().into()
    }

    /// Moves the pointer to an element's middle.
    pub(crate) fn point_at(&self, selector: &str) {
        let element = format!("document.querySelector({})", json!(selector));
        self.evaluate(&format!("{element}.scrollIntoView({{block: 'center'}})"));
        let step =
            json!({"type": "pointerMove", "origin": self.evaluate(&element), "x": 0, "y": 0});
        self.call(
            "/actions",
            &json!({"actions": [{"type": "pointer", "id": "mouse", "actions": [step]}]}),
        );
    }

    /// A script's error is logged, and so is all that the page's policy has blocked.
    #[track_caller]
    pub(crate) fn assert_no_complaints(&self) {
        assert_eq!(self.call("/se/log", &json!({"type": "browser"})), json!([]));
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.driver.0), Signal::KILL);
    }
}
